import pandas as pd
import pytest

from napari_deblur import DeblurError, DeblurWarning
from napari_deblur.io.text_kernel import parse_kernel

KERNEL = [[10, 20, 11], [21, 40, 22], [12, 23, 13]]
TABLE, NAMED = pd.DataFrame(KERNEL), pd.DataFrame(KERNEL, columns=["X0", "X1", "X2"], index=[1, 2, 3])
LISTED = "".join(f"{x + 7},{y + 2},{KERNEL[y][x]}\n" for x in range(3) for y in range(3))


@pytest.mark.parametrize(
    "text",
    [
        TABLE.to_csv(),
        TABLE.to_csv(sep=";", index_label="row"),
        TABLE.to_string(),
        NAMED.to_csv(index=False),
        NAMED.to_csv(index_label="index"),
        NAMED.to_csv(index_label=" "),
        NAMED.to_csv(index_label=" ", sep="\t"),
        '"V1" "V2" "V3"\n"1" 10 20 11\n"2" 21 40 22\n"3" 12 23 13',
        ";-0,1;0;0,1\n-0,1;10;20;11\n0;21;40;22\n0,1;12;23;13",
        "X,Y,Value\n" + LISTED,
        "Value,Y,X\n" + "".join(",".join(line.split(",")[::-1]) + "\n" for line in LISTED.split()),
        NAMED.assign(row=[1, 2, 3]).to_csv(index=False),
        " ,X,Y,Value\n" + "".join(f"{at},{line}\n" for at, line in enumerate(LISTED.split(), 1)),
    ],
)
def test_marked_labels_are_dropped(text):
    assert parse_kernel(text).tolist() == KERNEL


@pytest.mark.parametrize(
    "text", [TABLE.to_csv(index=False), NAMED.to_csv(header=False), NAMED.to_csv(index_label="run"), LISTED]
)
def test_unmarked_labels_are_dropped_with_a_warning(text):
    with pytest.warns(DeblurWarning, match="left out|positions"):
        assert parse_kernel(text).tolist() == KERNEL


def test_a_profile_loses_its_distances():
    text = "Distance_(µm),Gray_Value\n0.000,1\n0.133,5\n0.267,20\n0.400,4"
    assert parse_kernel(text).tolist() == [[1], [5], [20], [4]]


@pytest.mark.parametrize("text", ["[0 1 2; 1 2 3; 2 3 4]", "1 2 3\n2 9 4\n3 4 5", "1 2 1\n2 4 2\n1 2 1"])
def test_weights_that_happen_to_count_stay(text):
    assert parse_kernel(text).shape == (3, 3)


def test_a_row_that_may_count_is_kept_with_a_warning_where_the_shape_does_not_tell():
    with pytest.warns(DeblurWarning, match="read as weights"):
        assert parse_kernel("0,1,2,3\n5,9,9,5\n5,9,9,5").shape == (3, 4)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("X,Y,Value\n0,0,\n1,0,\n0,1,\n1,1,", "weights is missing"),
        ("10\t120\t15\n130\t2.400\t1.250", "thousands"),
        ("X,Y,Value\n" + LISTED[:-8], "do not fill a grid"),
    ],
)
def test_what_cannot_be_told_is_refused(text, cause):
    with pytest.raises(DeblurError, match=cause):
        parse_kernel(text)
