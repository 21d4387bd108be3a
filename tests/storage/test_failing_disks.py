"""A write that fails and a file that is damaged get a `DataError`, and neither crashes nor hangs."""

import subprocess
import sys

import pytest
import xarray as xr

import bayesurv as bsv
from bayesurv.storage.checksum import MARK, trailer

pytestmark = pytest.mark.both_stacks

ON_A_FULL_DISK = """
import resource, sys
import matplotlib.figure
import bayesurv as bsv
from bayesurv.cli import main

fit, old, table = bsv.load_fit(sys.argv[1]), sys.argv[2], sys.argv[3]
resource.setrlimit(resource.RLIMIT_FSIZE, (2000, resource.RLIM_INFINITY))
for write in (fit.save, fit.report):
    try:
        write(old)
    except bsv.DataError as error:
        print(error)
print(main(["predict", sys.argv[1], table, "--times", "100", "--output", old]), len(fit.summary()))
"""


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no limit on the size of a file")
def test_a_full_disk_leaves_the_old_file_and_the_fit(lung_fit, tmp_path):
    paths = saved, old, table = [tmp_path / name for name in ("fit.nc", "old", "rows.csv")]
    lung_fit.save(saved)
    old.write_text("as it was")
    bsv.datasets.load("lung").to_csv(table)
    run = subprocess.run([sys.executable, "-B", "-c", ON_A_FULL_DISK, *paths], capture_output=True, text=True)
    refusal = f"Cannot write {str(old)!r}: File too large."
    assert (run.returncode, run.stdout.splitlines()) == (0, [refusal, refusal, "2 4"]), run.stderr
    assert refusal in run.stderr
    assert (old.read_text(), sorted(tmp_path.iterdir())) == ("as it was", paths)


def test_a_name_that_is_too_long(lung_fit, tmp_path):
    with pytest.raises(bsv.DataError, match="Cannot write"):
        lung_fit.save(tmp_path / ("x" * 300))
    assert not list(tmp_path.iterdir())


def zeroed(content, start, length=512):
    return (content[:start] + bytes(length) + content[start + length :])[: len(content)]


def test_hdf5_never_reads_a_damaged_file(lung_fit, tmp_path, monkeypatch):
    lung_fit.save(path := tmp_path / "fit.nc", data=False)
    whole, end = path.read_bytes(), -len(trailer(b""))
    monkeypatch.setattr(xr, "open_datatree", lambda *_, **__: pytest.fail("HDF5 was given the file"))
    damaged = [zeroed(whole, start) for start in range(8, len(whole), 2044)]
    damaged += [whole[:length] for length in (4, 9, 47, 4096, end - 1, end, end + 1, -1)]
    damaged += [
        zeroed(whole, 4096),
        zeroed(whole, 4096)[:end],
        zeroed(whole, 96, len(whole)),
        zeroed(whole, 4096).replace(MARK.encode(), bytes(len(MARK))),
        whole + b"\n",
    ]
    for content in set(damaged) - {whole}:
        path.write_bytes(content)
        with pytest.raises(bsv.DataError, match="damaged or cut short"):
            bsv.load_fit(path)


def test_xarray_opens_the_file(lung_fit, tmp_path):
    lung_fit.save(path := tmp_path / "fit.nc")
    with xr.open_datatree(path) as tree:
        assert (tree["posterior/shape"].to_numpy() == lung_fit.idata.posterior["shape"].to_numpy()).all()
