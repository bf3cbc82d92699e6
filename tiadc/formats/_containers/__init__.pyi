from ._excel import read_xlsx as read_xlsx
from ._hdf5 import read_hdf5 as read_hdf5
from ._matlab import read_mat as read_mat
from ._numpy import read_npy as read_npy, read_npz as read_npz
from ._sigmf import (
    read_sigmf_pair as read_sigmf_pair,
    read_sigmf_tar as read_sigmf_tar,
    read_sigmf_zip as read_sigmf_zip,
    write_sigmf_archive as write_sigmf_archive,
    write_sigmf_pair as write_sigmf_pair,
)
from ._tdms import read_tdms as read_tdms
from ._wav import read_wav as read_wav
