"""Describe the arrays of a checked problem to the kernels, without copying them."""

cimport numpy as cnp
from cpython.mem cimport PyMem_Free, PyMem_Malloc
from libc.stdint cimport int64_t

cnp.import_array()


cdef inline Py_ssize_t stride_of(cnp.ndarray array, int axis) noexcept:
    """The stride of an axis counted from the end, or 0 where the array broadcasts."""
    axis += cnp.PyArray_NDIM(array)
    if axis < 0 or cnp.PyArray_DIM(array, axis) == 1:
        return 0
    return cnp.PyArray_STRIDE(array, axis)


cdef class Inputs:
    def __cinit__(self, problem):
        cdef Plan* plan = &self.plan
        cdef const int64_t[::1] starts, order
        cdef tuple x, batch
        cdef Py_ssize_t column = 0, s
        x, others, batch, plan.n_rows = problem[0], problem[1], problem[2], problem[3]
        plan.k, plan.p, plan.intercept, plan.powers, plan.linearised = problem[4]
        plan.errors, plan.strict, groups = problem[5], problem[6], problem[7]
        plan.axis_size, plan.slot_stride = self.axis_size, self.slot_stride
        self.owners = problem

        plan.sources = <Source*>PyMem_Malloc(2 * (len(x) + N_ROLES) * sizeof(Source))
        if plan.sources == NULL:
            raise MemoryError
        for values, hidden, _ in x if plan.k else ():  # an X of no columns would pass for y
            self.add_source(values, column, False, batch)
            if hidden is not None:
                self.add_source(hidden, column, True, batch)
            column += plan.sources[plan.n_sources - 1].n_columns
        for s in range(N_ROLES):
            plan.present[s] = others[s] is not None
            if plan.present[s]:
                values, hidden, _ = others[s]
                self.add_source(values, plan.k + s, False, batch)
                if hidden is not None:
                    self.add_source(hidden, plan.k + s, True, batch)

        plan.n_groups, plan.n_positions = 1, plan.n_rows
        self.shape = batch
        if groups is not None:
            starts = groups.starts
            plan.starts = &starts[0]
            plan.n_groups = starts.shape[0] - 1
            plan.n_positions = starts[plan.n_groups]
            self.shape = (*batch, plan.n_groups)
            if groups.order is not None:
                order = groups.order
                plan.order = &order[0] if order.shape[0] else NULL
        plan.n_outer = 1
        if batch:
            self.add_axes(batch)

    def __dealloc__(self):
        PyMem_Free(self.plan.sources)

    cdef int add_source(self, array, Py_ssize_t column, bint hides, tuple batch) except -1:
        cdef Source* source = &self.plan.sources[self.plan.n_sources]
        cdef cnp.ndarray values = array
        cdef bint is_x = column < self.plan.k
        cdef int axis, n_axes = len(batch)
        self.plan.n_sources += 1
        source.data = cnp.PyArray_BYTES(values)
        source.kind = values.descr.kind
        source.size = cnp.PyArray_ITEMSIZE(values)
        source.swapped = cnp.PyArray_ISBYTESWAPPED(values)
        source.hides = hides
        source.in_design = column - self.plan.k not in (RESPONSE, OFFSET)
        source.column = column
        source.n_columns = cnp.PyArray_DIM(values, cnp.PyArray_NDIM(values) - 1) if is_x else 1
        source.column_stride = stride_of(values, -1) if is_x else 0
        source.row_stride = stride_of(values, -1 - is_x)
        for axis in range(n_axes):
            source.batch_stride[axis] = stride_of(values, axis - n_axes - 1 - is_x)
        return 0

    cdef int add_axes(self, tuple batch) except -1:
        """Walk the batch in the order of its memory, and merge the axes that continue another."""
        cdef Plan* plan = &self.plan
        cdef Py_ssize_t s, size, slot_stride = plan.n_groups
        cdef int axis
        cdef list axes = []
        for axis in reversed(range(len(batch))):
            size = batch[axis]
            if size > 1:
                strides = [plan.sources[s].batch_stride[axis] for s in range(plan.n_sources)]
                axes.append([max(map(abs, strides), default=0), size, [slot_stride, *strides]])
            slot_stride *= size
            plan.n_outer *= size

        plan.n_axes = 0
        plan.shared = plan.starts == NULL and plan.n_outer > 1
        if not axes:
            return 0
        axes.sort()
        merged = axes[:1]
        for outer in axes[1:]:
            _, size, strides = inner = merged[len(merged) - 1]
            if outer[2] == [size * stride for stride in strides]:
                inner[1] *= outer[1]
            else:
                merged.append(outer)
        for _, size, strides in reversed(merged):
            axis = plan.n_axes
            plan.n_axes += 1
            plan.axis_size[axis] = size
            plan.slot_stride[axis] = strides[0]
            for s in range(plan.n_sources):
                plan.sources[s].batch_stride[axis] = strides[s + 1]
                if plan.sources[s].in_design and strides[s + 1]:
                    plan.shared = False
        return 0

    cdef Tasks tasks(self, const int64_t[::1] listed) noexcept:
        """Every fit, or those listed: by group if there are groups, else by slot."""
        cdef Tasks tasks = Tasks(NULL, self.plan.n_groups, 0, NULL)
        if listed is not None and self.plan.starts:
            tasks.members, tasks.n_members = &listed[0], listed.shape[0]
        tasks.count = self.plan.n_outer * tasks.n_members
        if listed is not None and not self.plan.starts:
            tasks.slots, tasks.count = &listed[0], listed.shape[0]
        return tasks

    @property
    def p(self):
        return self.plan.p

    @property
    def powers(self):
        return self.plan.powers

    @property
    def shared(self):
        """Whether one design, with its weights and selection, serves every fit."""
        return self.plan.shared

    @property
    def shares_x(self):
        """Whether there are several fits of one x, with enough rows, whatever their weights."""
        cdef const Plan* plan = &self.plan
        cdef Py_ssize_t s, axis
        for s in range(plan.n_sources):
            for axis in range(plan.n_axes):
                if plan.sources[s].column < plan.k and plan.sources[s].batch_stride[axis]:
                    return False
        return not plan.starts and plan.n_outer > 1 and plan.k > 0 and 0 < plan.p <= plan.n_rows

    @property
    def interleaved(self):
        """Whether some input keeps a row of many fits together, as an image stack does."""
        cdef Py_ssize_t s, step
        if self.plan.n_axes and self.plan.axis_size[self.plan.n_axes - 1] >= 16:
            for s in range(self.plan.n_sources):
                step = abs(self.plan.sources[s].batch_stride[self.plan.n_axes - 1])
                if 0 < step < abs(self.plan.sources[s].row_stride):
                    return True
        return False
