"""The shape of each record of delimited text.

pandas reads the cells, but it pads a short row, passes over bad quoting and keeps no line numbers.
This pass follows its rules for quotes, and reports what it leaves unsaid. Lines end in LF or CRLF.
"""

from libc.stdint cimport int64_t, uint64_t
from libc.string cimport memchr, memcpy


cdef enum:
    TAB = 9
    FEED = 10
    RETURN = 13
    SPACE = 32
    QUOTE = 34
    HASH = 35


cdef inline bint is_blank(unsigned char c) noexcept nogil:
    return c == SPACE or c == TAB or c == RETURN


cdef inline Py_ssize_t find(
    const unsigned char *text, Py_ssize_t at, Py_ssize_t size, unsigned char c
) noexcept nogil:
    cdef const unsigned char *found = <const unsigned char *> memchr(text + at, c, size - at)
    return found - text if found else size


cdef inline Py_ssize_t count(
    const unsigned char *text, Py_ssize_t at, Py_ssize_t end, unsigned char c
) noexcept nogil:
    """Eight bytes at a time."""
    cdef uint64_t word, ones = <uint64_t> -1 // 255
    cdef uint64_t low = 127 * ones
    cdef Py_ssize_t total = 0
    while at + 8 <= end:
        memcpy(&word, text + at, 8)
        word ^= c * ones
        word = ~(((word & low) + low) | word | low) >> 7  # 1 in each byte that was zero
        total += <Py_ssize_t> ((word * ones) >> 56)
        at += 8
    while at < end:
        total += text[at] == c
        at += 1
    return total


def count_lines(const unsigned char[::1] text):
    return 1 + count(&text[0], 0, text.shape[0], FEED) if text.shape[0] else 1


def survey(
    const unsigned char[::1] text, Py_ssize_t at, int64_t line, unsigned char delimiter,
    int64_t[::1] starts, int64_t[::1] lines, int[::1] widths, int[::1] filled,
):
    """Describe the records from offset `at`, which is on this line. A space stands for any blanks.

    `filled` counts a record's cells up to the last that holds something. A comment has width -1.
    Returns the number of records, and the line of a quote that is not closed properly, or 0.
    """
    cdef Py_ssize_t begin, end, quote = -1, n = 0, size = text.shape[0]
    cdef int64_t opened, fault = 0
    cdef int width, last
    cdef bint spaced = delimiter == SPACE
    cdef unsigned char other = TAB if spaced else delimiter
    with nogil:
        while at < size and not fault:
            starts[n], lines[n] = at, line
            width = last = 0
            end = find(&text[0], at, size, FEED)
            if quote < at:
                quote = find(&text[0], at, size, QUOTE)
            if text[at] == HASH and at + 1 < size and text[at + 1] == SPACE:
                width, at = -1, end
            elif quote >= end and not spaced:
                width = last = 1 + count(&text[0], at, end, delimiter)
                begin, at = at, end
                while end > begin and (text[end - 1] == delimiter or is_blank(text[end - 1])):
                    end -= 1
                    last -= text[end] == delimiter
                last -= end == begin
            while width >= 0 and (spaced or quote < end):
                while at < size and (text[at] == SPACE or spaced and is_blank(text[at])):
                    at += 1
                if spaced and (at == size or text[at] == FEED):
                    break
                width += 1
                if at < size and text[at] == QUOTE:
                    opened, at = line, at + 1
                    while at < size:
                        if text[at] == QUOTE:
                            if at + 1 == size or text[at + 1] != QUOTE:
                                break
                            at += 1
                        line += text[at] == FEED
                        if not is_blank(text[at]):
                            last = width
                        at += 1
                    if at == size:
                        fault = opened
                        break
                    at += 1
                    while at < size and text[at] != delimiter and text[at] != other:
                        if text[at] == FEED:
                            break
                        if not is_blank(text[at]):
                            fault = opened
                        at += 1
                else:
                    begin = at
                    while at < size and text[at] != delimiter and text[at] != other:
                        if text[at] == FEED:
                            break
                        at += 1
                    while begin < at and is_blank(text[begin]):
                        begin += 1
                    if begin < at:
                        last = width
                if at == size or text[at] == FEED:
                    break
                at += 1
            widths[n], filled[n] = width, last
            n, at, line = n + 1, at + 1, line + 1
        starts[n], lines[n] = size, line
    return n, fault
