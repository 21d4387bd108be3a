import pytest

import bayesurv as bsv


@pytest.mark.parametrize("name", bsv.datasets.names())
def test_every_column_is_explained_and_the_study_credited(name):
    lines = bsv.datasets.describe(name).splitlines()
    assert [line.split()[0] for line in lines if line.startswith("  ")] == list(bsv.datasets.load(name).columns)
    assert lines[-2].startswith("Study: ")


def test_factors_keep_rs_order():
    assert list(bsv.datasets.load("veteran").celltype.cat.categories) == ["squamous", "smallcell", "adeno", "large"]


def test_an_unknown_name_lists_the_tables():
    with pytest.raises(bsv.DataError, match="Did you mean 'lung'"):
        bsv.datasets.load("lungs")
