// What every kernel shares. `sources.py` joins the files, since CuPy's cache of compiled code would
// not notice a change in an included one, and puts before them the constants that Python has too.
// Nothing needs a CUDA header.

static_assert(THREADS == BINS, "a block has a thread for each level of a histogram");
constexpr int LANES = 32, WARPS = THREADS / LANES;
constexpr unsigned ALL_LANES = ~0u;

// One frame of an array of pixels, cells or marks. Strides are in bytes.
template <typename T>
struct Picture {
    char* data;
    long long stride[3];
    int height, width;

    __device__ T& operator()(int y, int x, int c = 0) const {
        return *(T*)(data + y * stride[0] + x * stride[1] + c * stride[2]);
    }
};

// Where a frame of a `lists.FrameList` lies, counted from the first.
struct FrameEntry {
    long long offset, stride[3], height, width;
};

// An array of up to four axes, with any strides, in bytes. `launch.py` packs it.
template <typename T>
struct View {
    char* data;          // null for an array that was left out
    const FrameEntry* list;  // null unless the frames are separate arrays, which only [] can reach
    long long stride[4];
    int size[4];

    __device__ T& operator()(int a, int b = 0, int c = 0, int d = 0) const {
        return *(T*)(data + a * stride[0] + b * stride[1] + c * stride[2] + d * stride[3]);
    }

    __device__ Picture<T> operator[](int frame) const {
        if (!list)
            return {data + frame * stride[0], {stride[1], stride[2], stride[3]}, size[1], size[2]};
        const FrameEntry& own = list[frame];
        return {data + own.offset, {own.stride[0], own.stride[1], own.stride[2]},
                (int)own.height, (int)own.width};
    }
};

// `method.formulas.Colour`: R, G and B, or luma and two chromas.
enum { LUMA, WARM, PURPLE };
struct Colour {
    float planes[3];

    __device__ float operator[](int c) const { return planes[c]; }
    __device__ float largest() const { return fmaxf(fmaxf(planes[0], planes[1]), planes[2]); }

    __device__ Colour operator+(const Colour& other) const {
        return {planes[0] + other[0], planes[1] + other[1], planes[2] + other[2]};
    }

    __device__ Colour operator-(const Colour& other) const { return *this + other.times(-1, -1); }

    __device__ Colour times(float for_luma, float for_chroma) const {
        return {planes[LUMA] * for_luma, planes[WARM] * for_chroma, planes[PURPLE] * for_chroma};
    }
};

// `arrays.mix`
__device__ inline float mix(float first, float second, float share) {
    return fmaf(share, second - first, first);
}

__device__ inline int clamp(int x, int low, int high) {
    x = x > low ? x : low;
    return x < high ? x : high;
}

// `arrays.Ramp`
struct Ramp {
    double zero_at, one_at;
};

template <typename T>
__device__ T ramp(T x, const Ramp& ends) {
    const T share = (x - (T)ends.zero_at) * (T)(1 / (ends.one_at - ends.zero_at));
    return share < 0 ? 0 : share > 1 ? 1 : share;
}

// This block's frame, and its index among the blocks that share the frame. Blocks are numbered
// along x alone, because y and z end at 65535.
struct FrameBlock {
    unsigned blocks, frame, index;

    __device__ explicit FrameBlock(unsigned frames)
        : blocks(gridDim.x / frames), frame(blockIdx.x / blocks), index(blockIdx.x % blocks) {}

    // Calls visit(top, left) for this block's tiles.
    template <int WIDTH = TILE_WIDTH, typename Visit>
    __device__ void for_each_tile(unsigned height, unsigned width, Visit visit) const {
        const unsigned across = (width - 1) / WIDTH + 1;
        const unsigned tiles = across * ((height - 1) / TILE_HEIGHT + 1);
#pragma unroll 1
        for (unsigned tile = index; tile < tiles; tile += blocks) {
            visit(int(tile / across * TILE_HEIGHT), int(tile % across * WIDTH));
        }
    }

    // Calls visit(y, x) for this thread's places in square tiles. A warp takes 32 neighbours in a
    // row, so that its accesses coalesce.
    template <typename Visit>
    __device__ void for_each_place(int height, int width, Visit visit) const {
        for_each_tile<LANES>(height, width, [&](int top, int left) {
            const int x = left + threadIdx.x % LANES, bottom = clamp(top + TILE_HEIGHT, 0, height);
            if (x >= width) return;
            for (int y = top + threadIdx.x / LANES; y < bottom; y += WARPS) visit(y, x);
        });
    }
};

// A block's own histogram, for shared memory. A dark picture puts most pixels in a few bins, and
// atomics on one address take turns. So each bin has COPIES counters side by side, chosen by lane:
// with 16, at most two lanes of a warp meet in one counter or one bank, whatever the picture.
template <int COPIES>
struct Histogram {
    unsigned counters[BINS * COPIES];

    __device__ void clear() {
#pragma unroll
        for (int k = 0; k < COPIES; ++k) counters[k * THREADS + threadIdx.x] = 0;
    }

    __device__ void count(int level, unsigned weight = 1) {
        atomicAdd(&counters[threadIdx.x % COPIES] + level * COPIES, weight);
    }

    // The count of this thread's level.
    __device__ unsigned total() const {
        const unsigned level = threadIdx.x;
        unsigned sum = 0;
#pragma unroll
        for (int k = 0; k < COPIES; ++k) sum += counters[(level * COPIES + level % COPIES) ^ k];
        return sum;
    }

    // Adds to a frame's row of `totals`: one global atomic for each level in use.
    __device__ void add_to(const View<unsigned long long>& totals, int frame) const {
        if (const unsigned long long sum = total()) atomicAdd(&totals(frame, threadIdx.x), sum);
    }
};
