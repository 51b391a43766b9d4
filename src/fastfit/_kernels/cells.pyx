"""The shape of each record of delimited text.

pandas reads the cells, but it pads a short row, passes over bad quoting and keeps no line numbers.
This pass follows its rules for quotes, and reports what it leaves unsaid. Lines end in LF or CRLF.
"""

from libc.stdint cimport int64_t


cdef enum:
    TAB = 9
    FEED = 10
    RETURN = 13
    SPACE = 32
    QUOTE = 34
    HASH = 35


cdef inline bint is_blank(unsigned char c) noexcept nogil:
    return c == SPACE or c == TAB or c == RETURN


def count_lines(const unsigned char[::1] text):
    cdef Py_ssize_t i, count = 1
    with nogil:
        for i in range(text.shape[0]):
            count += text[i] == FEED
    return count


def survey(
    const unsigned char[::1] text, Py_ssize_t at, int64_t line, unsigned char delimiter,
    int64_t[::1] starts, int64_t[::1] lines, int[::1] widths, int[::1] filled,
):
    """Describe the records from offset `at`, which is on this line. A space stands for any blanks.

    `filled` counts a record's cells up to the last that holds something. A comment has width -1.
    Returns the number of records, and the line of a quote that is not closed properly, or 0.
    """
    cdef Py_ssize_t begin, n = 0, size = text.shape[0]
    cdef int64_t opened, fault = 0
    cdef int width, last
    cdef bint spaced = delimiter == SPACE
    cdef unsigned char other = TAB if spaced else delimiter
    with nogil:
        while at < size and not fault:
            starts[n], lines[n] = at, line
            width = last = 0
            if text[at] == HASH and at + 1 < size and text[at + 1] == SPACE:
                width = -1
                while at < size and text[at] != FEED:
                    at += 1
            while width >= 0:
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
