import numpy as np

from napari_deblur.plugin.reader import get_reader


def test_a_kernel_as_text_opens_but_prose_and_csv_are_left_to_others(tmp_path):
    for name, text in {"k.txt": "PSF\n1 2 1\n2 4 2\n", "k.csv": "1,2,1\n", "notes.txt": "Imaged on day 3."}.items():
        (tmp_path / name).write_text(text)
    assert get_reader(str(tmp_path / "k.csv")) is get_reader(str(tmp_path / "notes.txt")) is None
    ((kernel, _, _),) = get_reader(str(tmp_path / "k.txt"))(str(tmp_path / "k.txt"))
    np.testing.assert_array_equal(kernel, [[1, 2, 1], [2, 4, 2]])
