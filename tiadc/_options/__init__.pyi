from ._calibrate import CalibrateOptions as CalibrateOptions
from ._declaration import (
    REQUIRED as REQUIRED,
    Declared as Declared,
    Options as Options,
    declared as declared,
    option as option,
    takes as takes,
)
from ._export import ExportOptions as ExportOptions
from ._kinds import (
    BRANCH as BRANCH,
    FREQUENCY as FREQUENCY,
    RATE as RATE,
    SWITCH as SWITCH,
    TEXT as TEXT,
    Kind as Kind,
    bands as bands,
    choice as choice,
    either as either,
    listed as listed,
    number as number,
    whole as whole,
)
from ._plan import (
    ConverterPlanOptions as ConverterPlanOptions,
    DelaysOptions as DelaysOptions,
    PatternOptions as PatternOptions,
)
from ._pydantic import (
    diagnostic_of as diagnostic_of,
    options_of as options_of,
    pydantic_fields as pydantic_fields,
    pydantic_type as pydantic_type,
    with_options as with_options,
)
