import json

import pytest

import tiadc


def test_one_channel(cli, saved, codes):
    path = saved(["Sample rate,2e9", "code", *codes])
    found = json.loads(cli("inspect", path, "--json").stdout)
    assert (found["format"], found["count"], found["sample_rate"]) == ("text", 512, 2e9)
    assert (found["minimum"], found["maximum"]) == (codes.min(), codes.max())
    assert found["first_samples"] == codes[:8].tolist()
    assert found["tone"] == pytest.approx({"frequency": 0.3137 * 2e9, "amplitude": 1800}, rel=1e-3)
    assert "627.4 MHz" in cli("inspect", path).stdout


def test_several_channels_are_listed(cli, data):
    path = data / "formats" / "rigol_mso5000.bin"
    found = json.loads(cli("inspect", path, "--json").stdout)
    assert found["channel"] is None
    assert [(each["name"], each["count"]) for each in found["channels"]] == [
        (f"CH{n}", 1000) for n in (1, 2, 3, 4)
    ]
    assert "--channel" in cli("inspect", path).stdout
    assert json.loads(cli("inspect", path, "--channel", "CH3", "--json").stdout)["channel"] == "CH3"


def test_segments_are_counted(cli, data):
    found = json.loads(cli("inspect", data / "formats" / "lecroy_sequence.trc", "--json").stdout)
    assert (found["segments"], found["count"]) == (20, 502)


def test_flags_reach_the_reader_and_warnings_are_printed(cli, saved, codes):
    path = saved(codes.astype("<i2").tobytes())
    assert "--signed-bits 16" in cli("inspect", path, "--dtype", "uint16").stderr
    result = cli(
        "inspect", path, "--dtype", "uint16", "--signed-bits", 16, "--sample-rate", "5 GS/s", "--json"
    )
    assert (json.loads(result.stdout)["sample_rate"], result.stderr) == (5e9, "")


def test_silence_has_no_tone(cli):
    tiadc.write("flat.npy", [3] * 100)
    assert "none found" in cli("inspect", "flat.npy").stdout


@pytest.mark.parametrize("arguments", [["missing.csv"], ["."], ["missing.csv", "--sample-rate", "fast"]])
def test_bad_input_exits_with_2(cli, arguments):
    result = cli("inspect", *arguments, "--json")
    assert (result.exit_code, json.loads(result.stdout)["exit_code"]) == (2, 2)
