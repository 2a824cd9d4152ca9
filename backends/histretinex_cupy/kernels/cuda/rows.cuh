// Steps on rows, mainly for the source from `codegen/cuda.py`.
// A block works on one frame, and thread k holds item k of every row; of a longer row, it holds
// every THREADS-th item in a slot each.
// A step on a whole row has two halves, with a barrier between them and `scratch` in shared memory.

#define EACH(size)                                                                         \
    _Pragma("unroll") for (int slot = 0, k = threadIdx.x; slot * THREADS < (size);          \
                           ++slot, k += THREADS) if ((size) % THREADS == 0 || k < (size))

// The same as a true loop, for long rows. The few of those that need slots lie on the stack.
#define EACH_IN_TURN(size) \
    _Pragma("unroll 2") for (int slot = 0, k = threadIdx.x; k < (size); ++slot, k += THREADS)

// NaN wins, as in NumPy.
template <typename T>
__device__ T minimum(T a, T b) {
    return a < b || a != a ? a : b;
}
template <typename T>
__device__ T maximum(T a, T b) {
    return a > b || a != a ? a : b;
}
template <typename T>
__device__ T add(T a, T b) {
    return a + b;
}
template <typename T>
__device__ T square(T a) {
    return a * a;
}

// Every sum has a fixed order, so a result is the same from run to run, in any batch, and in all
// the threads.
template <typename T, T (*join)(T, T)>
__device__ void begin_reduction(T own, T* scratch) {
#pragma unroll
    for (int apart = LANES / 2; apart; apart /= 2)
        own = join(own, __shfl_xor_sync(ALL_LANES, own, apart));
    if (threadIdx.x % LANES == 0) scratch[threadIdx.x / LANES] = own;
}

template <typename T, T (*join)(T, T)>
__device__ T end_reduction(const T* scratch) {
    T all = scratch[0];
#pragma unroll
    for (int warp = 1; warp < WARPS; ++warp) all = join(all, scratch[warp]);
    return all;
}

// Returns the running sum within the warp, to which `end_scan` adds that of the earlier warps.
template <typename T>
__device__ T begin_scan(T own, int k, T* scratch) {
#pragma unroll
    for (int apart = 1; apart < LANES; apart *= 2) {
        const T earlier = __shfl_up_sync(ALL_LANES, own, apart);
        if (k % LANES >= apart) own += earlier;
    }
    if (k % LANES == LANES - 1) scratch[k / LANES] = own;
    return own;
}

template <typename T>
__device__ T end_scan(T own, int k, const T* scratch) {
    T earlier = 0;
#pragma unroll 1
    for (int warp = 0; warp < k / LANES; ++warp) earlier += scratch[warp];
    return earlier + own;
}

// `arrays.bincount`, for weights that are whole numbers: their sums are then the same in any order.
template <int SIZE>
__device__ void clear_bins(unsigned* bins) {
    EACH(SIZE) bins[k] = 0;
    __syncthreads();
}

template <int SIZE>
__device__ void count_in_bin(unsigned* bins, int index, int weight) {
    if (weight) atomicAdd(&bins[clamp(index, 0, SIZE - 1)], (unsigned)weight);
}

// `arrays.search_rows`
template <int SIZE, typename T>
__device__ int search(const T* row, T value) {
    int place = 0;
#pragma unroll
    for (int step = SIZE / 2; step; step /= 2) place += row[place + step - 1] < value ? step : 0;
    return place;
}
