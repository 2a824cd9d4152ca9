// `method.priors.survey`: one pass over the pixels counts V and reduces it to cells of side CELL.
// A thread keeps a square of RUN by RUN values in registers, and gets the ring around it from
// the other threads, through shared memory. WEIGHTED says whether any pixel may be left out.

static_assert(TILE_HEIGHT * TILE_WIDTH == THREADS * RUN * RUN, "the squares fill a tile");
constexpr int LEFT_OUT = 0xffff, STEPS = PLAIN ? 1 : FINE;

// Reads V, in steps of a level, or LEFT_OUT. Beyond the frame's edges the nearest pixel repeats.
struct Reader {
    Runs pixels;
    Picture<bool> mask;
    float to_steps, white, highest;
    bool valid;

    __device__ int value(const Pixel& pixel, int y, int x) {
#if PLAIN
        const int found = pixel.level();
#else
        const int found = __float2int_rn(fminf(pixel.brightness(white) * to_steps, TOP * FINE));
        valid &= pixel.within(highest);
#endif
        return !WEIGHTED || pixel.measured(mask, y, x) ? found : LEFT_OUT;
    }

    __device__ int one(int y, int x) {
        y = clamp(y, 0, pixels.height - 1), x = clamp(x, 0, pixels.width - 1);
        return value(Pixel::at(pixels, y, x), y, x);
    }

    __device__ void run(int y, int x, int* values) {
        y = clamp(y, 0, pixels.height - 1);
        const Run run(pixels, y, x);
#pragma unroll
        for (int k = 0; k < RUN; ++k)
            values[k] = value(run.pixels[k], y, min(x + k, pixels.width - 1));
    }
};

// A tile of values with one more all round.
struct Tile {
    struct alignas(8) Four {
        unsigned pairs[2];
    } rows[TILE_HEIGHT + 2][TILE_WIDTH / RUN + 2];

    __device__ uint16& at(int y, int x) { return ((uint16*)rows[y + 1])[x + RUN]; }

    __device__ void put(int y, int x, const int* v) {
        rows[y + 1][x / RUN + 1] = {{v[0] + v[1] * 65536u, v[2] + v[3] * 65536u}};
    }

    // Two warps read the rows above and below, and some more threads a pixel at either side.
    __device__ void read_border(Reader& reader, int top, int left) {
        const unsigned side = threadIdx.x - 2 * LANES;
        if (threadIdx.x < 2 * LANES) {
            const int y = threadIdx.x < LANES ? -1 : TILE_HEIGHT, x = threadIdx.x % LANES * RUN;
            int values[RUN];
            reader.run(top + y, left + x, values);
            put(y, x, values);
        } else if (side < 2 * (TILE_HEIGHT + 2)) {
            const int y = side / 2 - 1, x = side % 2 ? TILE_WIDTH : -1;
            at(y, x) = reader.one(top + y, left + x);
        }
    }
};

struct Sums {
    int values, weights;
};

// A thread's values, at [1..RUN][1..RUN], and their neighbours.
struct Square {
    int places[RUN + 2][RUN + 2];

    __device__ bool measured(int y, int x) const {
        return !WEIGHTED || places[y + 1][x + 1] != LEFT_OUT;
    }
    __device__ int value(int y, int x) const { return measured(y, x) ? places[y + 1][x + 1] : 0; }

    __device__ void read_ring(Tile& tile, int top, int left) {
#pragma unroll
        for (int k = 0; k < (RUN + 2) * (RUN + 2); ++k) {
            const int y = k / (RUN + 2), x = k % (RUN + 2);
            if (y % (RUN + 1) == 0 || x % (RUN + 1) == 0)
                places[y][x] = tile.at(top + y - 1, left + x - 1);
        }
    }

    // Black counts only beside light. So many rows and columns lie in the frame. If it is SAMPLED,
    // only the row `chosen` counts, which may not be among the square's.
    __device__ void count(Histogram<16>& histogram, int rows, int columns, int chosen) const {
        const auto across = [&](int y, int x) {
            return value(y, x - 1) | value(y, x) | value(y, x + 1);
        };
#pragma unroll
        for (int y = 0; y < RUN && y < rows; ++y) {
            if (SAMPLED && y != chosen) continue;
#pragma unroll
            for (int x = 0; x < RUN; ++x) {
                const bool lit = across(y - 1, x) | across(y, x) | across(y + 1, x);
                if (lit & (x < columns) & measured(y, x))
                    histogram.count((unsigned)(value(y, x) + STEPS / 2) / STEPS);
            }
        }
    }

    template <int SIZE, typename Weight>
    __device__ Sums sum(int top, int left, Weight weight) const {
        Sums sums = {0, 0};
#pragma unroll
        for (int k = 0; k < SIZE * SIZE; ++k) {
            const int y = k / SIZE, x = k % SIZE;
            sums.values += weight(y) * weight(x) * value(top + y, left + x);
            sums.weights += weight(y) * weight(x) * measured(top + y, left + x);
        }
        return sums;
    }

    // B, in levels.
    __device__ float blurred(int y, int x) const {
        const Sums sums = sum<3>(y - 1, x - 1, [](int k) { return k == 1 ? MIDDLE : SIDE; });
        return measured(y, x) ? (float)sums.values / (float)sums.weights / STEPS : 0.0f;
    }
};

// The sum over the four squares of a cell of 8. They lie in one warp.
__device__ inline int with_neighbours(int sum) {
    sum += __shfl_xor_sync(ALL_LANES, sum, 1);
    return sum + __shfl_xor_sync(ALL_LANES, sum, LANES / 2);
}

// Covers all rows but `above` and `below` so many. `counts` and `invalid` are zeroed, and `invalid`
// is padded to whole words. It becomes true for a frame with a sample outside
// [0, highest].
extern "C" __global__ void __launch_bounds__(THREADS)
    survey(View<Sample> pixels, View<bool> mask, View<float> scale, float white,
           float highest, int above, int below, View<unsigned long long> counts,
           View<bool> invalid, View<float> mean, View<float> centre, View<float> coverage) {
    __shared__ Tile tile;
    __shared__ Histogram<16> histogram;
    const FrameBlock block(pixels.size[0]);
    const int frame = block.frame;
    Reader reader = {Runs(pixels[frame]), mask[frame], PLAIN ? 1 : scale(frame),
                     white, highest, true};
    const int height = reader.pixels.height - above - below, width = reader.pixels.width;
    const unsigned thread = threadIdx.x;  // a warp has two rows of 16 squares
    const int y = ((thread >> 4 & 1) | (thread >> 5 & 6)) * RUN;
    const int x = ((thread & 15) | (thread >> 1 & 16)) * RUN;
    histogram.clear();

    block.for_each_tile(height, width, [&](int top, int left) {
        Square square = {};
        if (!UNUSUAL(top + y >= height + CELL || left + x >= width + CELL)) {
#pragma unroll
            for (int k = 0; k < RUN; ++k)
                reader.run(above + top + y + k, left + x, &square.places[k + 1][1]);
        }
#pragma unroll
        for (int k = 0; k < RUN; ++k) tile.put(y + k, x, &square.places[k + 1][1]);
        tile.read_border(reader, above + top, left);
        __syncthreads();
        square.read_ring(tile, y, x);
        __syncthreads();
        const int chosen = (left + x) / LARGEST_CELL % LARGEST_CELL - y % LARGEST_CELL;
        square.count(histogram, height - top - y, width - left - x, chosen);

        constexpr int PART = CELL < RUN ? CELL : RUN, PARTS = RUN / PART;
#pragma unroll
        for (int k = 0; k < PARTS * PARTS; ++k) {
            const int down = k / PARTS * PART, across = k % PARTS * PART;
            Sums sums = square.sum<PART>(down, across, [](int) { return 1; });
            if (CELL > RUN) {
                sums.values = with_neighbours(sums.values);
                if (WEIGHTED) sums.weights = with_neighbours(sums.weights);
                if (!(y & x & RUN)) continue;  // the last square holds the centre
            }
            const int row = (unsigned)(top + y + down) / CELL;
            const int column = (unsigned)(left + x + across) / CELL;
            if (row * CELL >= height || column * CELL >= width) continue;
            mean[frame](row, column) = (float)sums.values / (CELL * CELL * STEPS);
            centre[frame](row, column) =
                square.blurred(down + CELL / 2 % RUN, across + CELL / 2 % RUN);
            if (WEIGHTED) coverage[frame](row, column) = (float)sums.weights / (CELL * CELL);
        }
    });
    __syncthreads();
    histogram.add_to(counts, frame);
    if (!reader.valid && invalid.data)
        atomicOr((unsigned*)invalid.data + frame / 4, 1u << frame % 4 * 8);
}
