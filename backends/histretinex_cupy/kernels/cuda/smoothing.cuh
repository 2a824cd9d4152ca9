// `method.denoise.smooth`: all passes of the filter, without leaving the block. A block smooths a
// square with a margin of REACH. Each pass spoils more of the margin, and the last leaves exactly
// the square right.

constexpr int SQUARE = TILE_HEIGHT;
constexpr int WINDOW = SQUARE + 2 * REACH;
constexpr int COLUMN = (WINDOW - 1) / (THREADS / WINDOW) + 1;  // a thread's places, down one column

struct Scale {
    int distance;
    float luma_edge, chroma_edge;
};
__device__ const Scale scales[] = SCALES;

// The rows or the columns of a window, which starts at `origin` of a frame's `size`.
struct Axis {
    int origin, size;

    __device__ int in_frame(int place) const { return clamp(origin + place, 0, size - 1); }
    __device__ int in_window(int place) const {
        return clamp(place, max(-origin, 0), min(size - origin, WINDOW) - 1);
    }
};

struct Window {
    Colour colours[WINDOW * WINDOW];  // in standard deviations of the noise
    // Each place's entry in the table of cautions. Whole floats would leave a T4 one block, not two.
    uint8 levels[WINDOW * WINDOW];
    float cautions[BINS];

    // One pass. A thread keeps its results in registers until all threads have read the old ones.
    __device__ void smooth(Axis rows, Axis columns, Scale scale, bool down) {
        const int dy = down ? scale.distance : 0, dx = scale.distance - dy;
        const int column = threadIdx.x % WINDOW, first = threadIdx.x / WINDOW * COLUMN;
        const int left = columns.in_window(column - dx), right = columns.in_window(column + dx);
        Colour smoothed[COLUMN];
#pragma unroll
        for (int k = 0; k < COLUMN; ++k) {
            const int row = first + k, place = row * WINDOW + column;
            if (row >= WINDOW) break;
            const Colour& before = colours[rows.in_window(row - dy) * WINDOW + left];
            const Colour& after = colours[rows.in_window(row + dy) * WINDOW + right];
            const Colour own = colours[place];
            const float caution = cautions[levels[place]];
            const float luma = caution * (scale.luma_edge / 2);
            const float chroma = caution * (scale.chroma_edge / 2);
            smoothed[k] = add_neighbour(own, own, before, luma, chroma);
            smoothed[k] = add_neighbour(smoothed[k], own, after, luma, chroma);
        }
        __syncthreads();
#pragma unroll
        for (int k = 0; k < COLUMN; ++k) {
            if (first + k < WINDOW) colours[(first + k) * WINDOW + column] = smoothed[k];
        }
        __syncthreads();
    }
};

// Smooths this block's share of the rows from `first_row` on, given the (N, 256) `cautions` and
// level(pixel), which indexes them. It calls write(smoothed colour, pixel, y, x) for their places in
// `target`.
template <typename Target, typename Level, typename Write>
__device__ void smooth(const FrameBlock& block, const Picture<Sample>& source, int first_row,
                       const Picture<Target>& target, float luma_unit, float chroma_unit,
                       const View<float>& cautions, Level level, Write write) {
    __shared__ Window window;
    window.cautions[threadIdx.x] = cautions(block.frame, threadIdx.x);
    block.for_each_tile<SQUARE>(target.height, target.width, [&](int top, int left) {
        const Axis rows = {first_row + top - REACH, source.height};
        const Axis columns = {left - REACH, source.width};
#pragma unroll 1
        for (int k = threadIdx.x; k < WINDOW * WINDOW; k += THREADS) {
            const Pixel pixel =
                Pixel::at(source, rows.in_frame(k / WINDOW), columns.in_frame(k % WINDOW));
            window.colours[k] = split(pixel).times(1 / luma_unit, 1 / chroma_unit);
            window.levels[k] = level(pixel);
        }
        __syncthreads();

#pragma unroll 1
        for (unsigned pass = 0; pass < 2 * sizeof scales / sizeof(Scale); ++pass) {
            window.smooth(rows, columns, scales[pass / 2], pass % 2);
        }

#pragma unroll 1
        for (int k = threadIdx.x; k < SQUARE * SQUARE; k += THREADS) {
            const int y = top + k / SQUARE, x = left + k % SQUARE;
            if (y >= target.height || x >= target.width) continue;
            const Pixel pixel = Pixel::at(source, first_row + y, x);
            Colour colour = window.colours[(k / SQUARE + REACH) * WINDOW + k % SQUARE + REACH];
            colour.planes[LUMA] = mix(colour[LUMA], split(pixel)[LUMA] * (1 / luma_unit), GRAIN);
            write(colour.times(luma_unit, chroma_unit), pixel, y, x);
        }
        __syncthreads();
    });
}
