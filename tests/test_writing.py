"""What save and report do to the path that they are given, and fits that xarray wrote again."""

import errno
import os
import stat

import pandas as pd
import pytest
import xarray as xr
from helpers import fit

from cepstral_glm import CepstralWarning, load
from cepstral_glm.report.html import page
from cepstral_glm.storage.replacement import replacing

posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions")
writers = pytest.mark.parametrize("method", ["save", "report"])


@pytest.fixture
def res(frame, monkeypatch):
    monkeypatch.setattr(page, "page", lambda *_: "<html></html>")  # drawing is slow
    return fit(frame)


@posix
@writers
@pytest.mark.parametrize(("locked", "cause"), [("out", "write-protected"), (".", "read-only")])
def test_protection_holds_even_for_root(res, tmp_path, method, locked, cause):
    path, write = tmp_path / "out", getattr(res, method)
    path.write_text("old")
    (tmp_path / locked).chmod(0o555)
    try:
        with pytest.raises(PermissionError, match=cause) as caught:
            write(path)
    finally:
        (tmp_path / locked).chmod(0o750)
    assert caught.value.filename == str(path)
    assert path.read_text() == "old" and list(tmp_path.iterdir()) == [path]
    write(path)
    write(tmp_path / "clean")
    assert path.read_bytes() == (tmp_path / "clean").read_bytes()


@writers
def test_a_file_that_only_others_may_write_is_refused(res, tmp_path, method, monkeypatch):
    (tmp_path / "out").write_text("old")
    monkeypatch.setattr(os, "access", lambda path, _: path.name != "out")
    with pytest.raises(PermissionError, match="write-protected"):
        getattr(res, method)(tmp_path / "out")


@posix
@writers
def test_a_pipe_or_a_folder_is_not_replaced(res, tmp_path, method):
    os.mkfifo(tmp_path / "pipe")
    (tmp_path / "link").symlink_to("pipe")
    for name in ("pipe", "link"):
        with pytest.raises(PermissionError, match=f"is a pipe.*{name}'"):
            getattr(res, method)(tmp_path / name)
    assert (tmp_path / "pipe").is_fifo()
    with pytest.raises(IsADirectoryError, match="Name a file"):
        getattr(res, method)(tmp_path)


@posix
def test_permissions_are_kept_and_never_wider_meanwhile(tmp_path):
    path, plain = tmp_path / "out", tmp_path / "plain"
    plain.touch()
    with replacing(path):
        pass
    assert path.stat().st_mode == plain.stat().st_mode
    path.chmod(0o640)
    with replacing(path) as temporary:
        temporary.write_text("new")
        assert not temporary.stat().st_mode & stat.S_IROTH
    assert stat.S_IMODE(path.stat().st_mode) == 0o640 and path.read_text() == "new"


def test_the_systems_errors_name_the_users_path(res, tmp_path, monkeypatch):
    def refuse(source, _):
        raise OSError(errno.EACCES, "Permission denied", str(source))

    monkeypatch.setattr(os, "replace", refuse)
    with pytest.raises(PermissionError) as caught:
        res.save(tmp_path / "fit.nc")
    assert caught.value.filename == str(tmp_path / "fit.nc") and not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("method", "wrong", "right", "kind"),
    [("report", "x.docx", "x.HTML", "HTML"), ("save", "x.CSV", "x.nc", "netCDF")],
)
def test_a_name_that_promises_another_format(res, tmp_path, method, wrong, right, kind):
    with pytest.warns(CepstralWarning, match=f"{wrong} is written as {kind}"):
        getattr(res, method)(tmp_path / wrong)
    getattr(res, method)(tmp_path / right)
    assert (tmp_path / wrong).read_bytes() == (tmp_path / right).read_bytes()


@pytest.mark.parametrize("engine", ["scipy", "netcdf4", "h5netcdf"])
@pytest.mark.filterwarnings("ignore:numpy.ndarray size changed")
def test_a_fit_that_xarray_wrote_again_opens(res, tmp_path, engine):
    if engine not in xr.backends.list_engines():
        pytest.skip(f"{engine} is not installed")
    res.save(tmp_path / "fit.nc")
    xr.load_dataset(tmp_path / "fit.nc").to_netcdf(tmp_path / "again.nc", engine=engine)
    pd.testing.assert_frame_equal(load(tmp_path / "again.nc").tidy(), res.tidy())


def test_a_missing_reader_is_named(tmp_path, monkeypatch):
    (tmp_path / "fit.nc").write_bytes(b"\x89HDF\r\n\x1a\n")
    monkeypatch.setattr(xr.backends, "list_engines", lambda: {"scipy": None})
    with pytest.raises(ValueError, match=r"Install the netCDF4 package.*engine='scipy'"):
        load(tmp_path / "fit.nc")
