from pathlib import Path

import pytest

SHARED_DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


def _group_of(path):
    return "cluster" if path.parent.name == "cluster" else f"{path.parent.name}.{path.stem}"


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """A file's tests share its jobs, and all the cluster's share that, so each has one worker.

    The long groups start first, and the short ones fill the end.
    """
    groups = {item: _group_of(item.path) for item in items}
    with_java = {groups[item] for item in items if item.get_closest_marker("flink")}
    for item, group in groups.items():
        item.add_marker(pytest.mark.xdist_group(group))
    items.sort(key=lambda item: (groups[item] != "cluster", groups[item] not in with_java))


@pytest.fixture(scope="session")
def shared_data():
    if not SHARED_DATA.is_dir():
        pytest.skip(f"the public data sets are not at {SHARED_DATA}")
    return SHARED_DATA
