import io

from histretinex.io.boxes import boxes, iso_boxes, pack


def test_each_way_to_state_a_length():
    long = b"\0\0\0\1long" + (18).to_bytes(8) + b"64"
    data = pack([(b"ftyp", b"32")]) + long + b"\0\0\0\0mdatthe rest"
    assert list(boxes(data)) == [(b"ftyp", b"32"), (b"long", b"64"), (b"mdat", b"the rest")]


def test_a_cut_box_ends_beyond_the_file():
    data = pack([(b"mdat", b"0123456789")])[:-4]
    assert list(iso_boxes(io.BytesIO(data), 0, len(data))) == [(b"mdat", 8, 18)]
    assert list(boxes(data)) == [(b"mdat", b"012345")]
