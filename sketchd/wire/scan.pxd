# The scanners: all the code that reads a request's bytes. Every read is checked against `end` first.

from libc.string cimport memcpy

from sketchd.runtime.batch cimport BOOLEAN, BYTES, INTEGER, NIL, REAL, UNSIGNED, p_item
from sketchd.runtime.c cimport i64, load32, p_bytes, u8, u16, u32, u64

cdef enum:
    COMPLETE = 0
    SHORT  # more bytes must come
    MALFORMED

ctypedef struct Cursor:
    p_bytes at  # always the start of a value, so that a short scan can go on from here
    p_bytes end
    size_t count  # after a header: the values that it announces; then, those still to scan
    u64 need  # after SHORT: the value at `at` is at least this long


cdef inline u64 _big_endian(p_bytes at, size_t width) noexcept:
    cdef u64 number = 0
    cdef size_t i
    for i in range(width):
        number = number << 8 | at[i]
    return number


cdef inline bint opens_array(u8 tag) noexcept:
    return 0x90 <= tag <= 0x9F or tag == 0xDC or tag == 0xDD


cdef inline int msgpack_header(Cursor *c) noexcept:
    cdef u8 tag = c.at[0]
    cdef size_t width = 2 if tag == 0xDC else 4 if tag == 0xDD else 0
    if not opens_array(tag):
        return MALFORMED
    if <size_t>(c.end - c.at) <= width:
        return SHORT
    c.count = _big_endian(c.at + 1, width) if width else tag & 15
    c.at += 1 + width
    return COMPLETE


cdef inline u64 _tagged_value(p_bytes at, size_t left, p_item item) noexcept:
    # The value's whole length, which may be more than is left; 0 for a tag that has no place here.
    cdef u8 tag = at[0]
    cdef size_t width
    cdef u64 number
    cdef u32 single_bits
    cdef float single
    if tag == 0xC0 or tag == 0xC2 or tag == 0xC3:
        item.kind = NIL if tag == 0xC0 else BOOLEAN
        item.integer = tag & 1
        return 1
    if 0xC4 <= tag <= 0xC6:  # bin
        width = 1 << (tag - 0xC4)
    elif 0xD9 <= tag <= 0xDB:  # str
        width = 1 << (tag - 0xD9)
    elif 0xCA <= tag <= 0xD3:  # float, uint, int
        width = 1 << (tag & 3)
    else:
        return 0
    if left <= width:
        return 1 + width
    number = _big_endian(at + 1, width)
    if tag <= 0xC6 or tag >= 0xD9:
        item.kind = BYTES
        item.data = at + 1 + width
        item.size = <u32>number
        return 1 + width + number
    item.integer = <i64>number
    if tag <= 0xCB:
        item.kind = REAL
        if tag == 0xCA:
            single_bits = <u32>number
            memcpy(&single, &single_bits, 4)
            item.real = single
    elif tag <= 0xCF:
        item.kind = UNSIGNED if number >> 63 else INTEGER
    else:
        item.kind = INTEGER
        item.integer = <i64>(number << (64 - 8 * width)) >> (64 - 8 * width)
    return 1 + width


cdef inline int msgpack_values(Cursor *c, p_item item) noexcept:
    # `item` needs room for c.count values, or for as many as there are bytes.
    cdef p_bytes at = c.at, end = c.end
    cdef size_t count = c.count
    cdef u64 length = 1
    cdef u8 tag
    while count and at < end:
        tag = at[0]
        if tag & 0xE0 == 0xA0:
            item.kind = BYTES
            item.data = at + 1
            item.size = tag - 0xA0
            length = tag - 0x9F
        elif <signed char>tag >= -32:
            item.kind = INTEGER
            item.integer = <signed char>tag
            at += 1
            item += 1
            count -= 1
            continue
        elif tag == 0xC4 and end - at > 1:
            item.kind = BYTES
            item.data = at + 2
            item.size = at[1]
            length = 2 + <u64>at[1]
        else:
            length = _tagged_value(at, end - at, item)
            if not length:
                return MALFORMED
        if length > <size_t>(end - at):
            break
        at += length
        item += 1
        count -= 1
    c.at = at
    c.count = count
    c.need = length if at < end else 1
    return SHORT if count else COMPLETE


cdef inline int _resp_number(p_bytes *start, p_bytes end, u8 mark, u64 *number) noexcept:
    # The mark, one to twelve digits, CR, LF.
    cdef p_bytes first = start[0] + 1, at = first
    cdef u64 value = 0
    if start[0][0] != mark:
        return MALFORMED
    while at < end and <u8>(at[0] - 48) < 10:
        if at - first == 12:
            return MALFORMED
        value = value * 10 + (at[0] - 48)
        at += 1
    if end - at < 2:
        return SHORT if at == end or (at[0] == 13 and at > first) else MALFORMED
    if at == first or at[0] != 13 or at[1] != 10:
        return MALFORMED
    start[0] = at + 2
    number[0] = value
    return COMPLETE


cdef inline bint _is_line_end(p_bytes at) noexcept:
    cdef u16 pair
    memcpy(&pair, at, 2)
    return pair == 0x0A0D


cdef inline p_bytes _short_resp_number(p_bytes at, p_bytes end, u8 mark, u64 *number) noexcept:
    # The usual one or two digits, with no loop. Returns what follows, or NULL for anything else.
    if end - at < 5:
        return NULL
    # Without the mark, "0", CR and LF, the digit's value is left. Rotated down, any other bit is high.
    cdef u32 rest = load32(at) ^ (0x0A0D3000U | mark)
    cdef u32 digit = rest >> 8 | rest << 24
    if digit <= 9:
        number[0] = digit
        return at + 4
    if <u8>rest or <u8>digit > 9 or <u8>(at[2] - 48) > 9 or not _is_line_end(at + 3):
        return NULL
    number[0] = 10 * <u8>digit + (at[2] - 48)
    return at + 5


cdef inline int resp_header(Cursor *c) noexcept:
    cdef u64 count = 0
    cdef p_bytes after = _short_resp_number(c.at, c.end, 42, &count)
    cdef int outcome = COMPLETE if after else _resp_number(&c.at, c.end, 42, &count)
    c.at = after or c.at
    c.count = count
    return outcome


cdef inline int resp_values(Cursor *c, p_item item) noexcept:
    cdef p_bytes at = c.at, end = c.end, data
    cdef size_t count = c.count
    cdef u64 size = 0
    cdef int outcome
    c.need = 1
    while count and at < end:
        data = _short_resp_number(at, end, 36, &size)
        if not data:
            data = at
            outcome = _resp_number(&data, end, 36, &size)
            if outcome == MALFORMED:
                return MALFORMED
            if outcome == SHORT:
                break
        if size + 2 > <size_t>(end - data):
            c.need = (data - at) + size + 2
            break
        if not _is_line_end(data + size):
            return MALFORMED
        item.kind = BYTES
        item.data = data
        item.size = <u32>size
        at = data + size + 2
        item += 1
        count -= 1
    c.at = at
    c.count = count
    return SHORT if count else COMPLETE
