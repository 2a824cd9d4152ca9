// What every kernel shares. `sources.py` joins the files, since CuPy's cache of compiled code would
// not notice a change in an included one, and puts before them the constants that Python has too.
// Nothing needs a CUDA header.

static_assert(THREADS == BINS, "a block has a thread for each level of a histogram");

// An array of up to four axes, with any strides, in bytes. `launch.VIEW` is its layout in Python.
template <typename T>
struct View {
    char* data;  // null for an array that was left out
    long long stride[4];
    int size[4];

    __device__ T& operator()(int a, int b = 0, int c = 0, int d = 0) const {
        return *(T*)(data + a * stride[0] + b * stride[1] + c * stride[2] + d * stride[3]);
    }
};

__device__ inline int clamp(int x, int low, int high) {
    return x < low ? low : x > high ? high : x;
}

// Calls visit(frame, top, left) for this block's share of one frame's tiles. Blocks are numbered
// along x alone, because y and z end at 65535.
template <int WIDTH = TILE_WIDTH, typename Visit>
__device__ void for_each_tile(int frames, int height, int width, Visit visit) {
    const int blocks_per_frame = gridDim.x / frames;
    const int across = (width - 1) / WIDTH + 1;
    const int tiles = across * ((height - 1) / TILE_HEIGHT + 1);
    for (int tile = blockIdx.x % blocks_per_frame; tile < tiles; tile += blocks_per_frame) {
        visit(blockIdx.x / blocks_per_frame, tile / across * TILE_HEIGHT, tile % across * WIDTH);
    }
}

// Calls visit(frame, y, x) for this thread's share of an (N, height, width) grid. A warp takes
// 32 neighbours in a row, so that its accesses coalesce.
template <typename Visit>
__device__ void for_each_place(int frames, int height, int width, Visit visit) {
    for_each_tile(frames, height, width, [&](int frame, int top, int left) {
        const int x = left + threadIdx.x % TILE_WIDTH;
        const int bottom = clamp(top + TILE_HEIGHT, 0, height);
        if (x >= width) return;
        for (int y = top + threadIdx.x / TILE_WIDTH; y < bottom; y += THREADS / TILE_WIDTH) {
            visit(frame, y, x);
        }
    });
}

// A block's own histogram, for shared memory. A dark picture puts most pixels in a few bins, and
// atomics on one address take turns. So each bin has COPIES counters side by side, chosen by lane:
// with 16, at most two lanes of a warp meet in one counter or one bank, whatever the picture.
template <int COPIES>
struct Histogram {
    unsigned counters[BINS * COPIES];

    __device__ void clear() {
        for (int k = threadIdx.x; k < BINS * COPIES; k += THREADS) counters[k] = 0;
    }

    __device__ void count(int level) {
        atomicAdd(&counters[level * COPIES + threadIdx.x % COPIES], 1u);
    }

    // Adds to the row of `totals` for this block's frame: one global atomic for each level in use.
    __device__ void add_to(const View<unsigned long long>& totals) const {
        const int level = threadIdx.x;
        unsigned long long sum = 0;
        for (int k = 0; k < COPIES; ++k) sum += counters[level * COPIES + (level + k) % COPIES];
        if (sum) atomicAdd(&totals(blockIdx.x / (gridDim.x / totals.size[0]), level), sum);
    }
};
