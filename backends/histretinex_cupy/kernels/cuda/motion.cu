// `method.temporal_denoise.count_frames`, on one frame's (1, h, w) grids. It takes two sums over the
// whole grid, and so three kernels. Each block leaves its part of a sum in `partial`, and in the next
// kernel every block adds up all the parts, in one order. There are at most THREADS blocks.

enum Sum { COARSE_ABOVE, COARSE_BELOW, FINE_ABOVE, FINE_BELOW, MOTION, SUMS };

__device__ inline float block_sum(float own, Sum sum) {
    __shared__ float scratch[SUMS][WARPS];
    begin_reduction<float, add>(own, scratch[sum]);
    __syncthreads();
    return end_reduction<float, add>(scratch[sum]);
}

__device__ inline void store_partial(const View<float>& partial, Sum sum, float own) {
    const float total = block_sum(own, sum);
    if (threadIdx.x == 0) partial(sum, blockIdx.x) = total;
}

__device__ inline float sum_partials(const View<float>& partial, Sum sum) {
    return block_sum(threadIdx.x < gridDim.x ? partial(sum, threadIdx.x) : 0, sum);
}

template <typename Visit>
__device__ void for_each_cell(const View<float>& grid, Visit visit) {
    const unsigned width = grid.size[2], cells = grid.size[1] * width;
    for (unsigned k = blockIdx.x * THREADS + threadIdx.x; k < cells; k += gridDim.x * THREADS)
        visit(int(k / width), int(k % width));
}

// Joins read(y, x) over the 3 by 3 cells around one. Beyond the edges, the nearest repeats.
template <float (*join)(float, float), typename Read>
__device__ float around(const View<float>& grid, int y, int x, Read read) {
    const auto down = [&](int column) {
        return join(join(read(max(y - 1, 0), column), read(min(y + 1, grid.size[1] - 1), column)),
                    read(y, column));
    };
    return join(join(down(max(x - 1, 0)), down(min(x + 1, grid.size[2] - 1))), down(x));
}

// One kind of `Differences`, as mean squared differences in levels.
struct Squares {
    const View<float>& grid;
    float unit, least, most;

    __device__ Squares(const View<float>& grid, float unit, const double (&noise)[2])
        : grid(grid), unit(unit), least(noise[0] * noise[0]), most(noise[1] * noise[1]) {}

    __device__ float blurred(int y, int x) const {
        return around<add>(grid, y, x, [&](int y, int x) { return grid(0, y, x); }) * (unit / 9);
    }

    __device__ void weigh(int y, int x, float& above, float& below) const {
        const float squares = blurred(y, x), weight = fminf(squares * (10 / least), 1.0f);
        above += weight, below += weight / (squares + least);
    }

    __device__ float noise(float above, float below) const {
        return fminf(fmaxf(above / (below + 1e-6f), least), most);
    }
};

// `to_unit` and `scale` take a cell's sum of squares to a mean in levels.
struct BothSquares {
    Squares coarse, fine;

    __device__ BothSquares(const Differences& sums, float scale, float to_unit, int cell)
        : coarse(sums.coarse, scale * scale * to_unit / (cell * cell), COARSE_NOISE),
          fine(sums.fine, scale * scale * to_unit, FINE_NOISE) {}
};

extern "C" __global__ void __launch_bounds__(THREADS)
    measure_change(Differences sums, View<float> scale, int frame, float to_unit, int cell,
                   View<float> partial) {
    const BothSquares squares(sums, scale(frame), to_unit, cell);
    float own[MOTION] = {};
    for_each_cell(sums.fine, [&](int y, int x) {
        squares.coarse.weigh(y, x, own[COARSE_ABOVE], own[COARSE_BELOW]);
        squares.fine.weigh(y, x, own[FINE_ABOVE], own[FINE_BELOW]);
    });
#pragma unroll
    for (int sum = 0; sum < MOTION; ++sum) store_partial(partial, (Sum)sum, own[sum]);
}

extern "C" __global__ void __launch_bounds__(THREADS)
    detect_motion(Differences sums, View<float> scale, int frame, float to_unit, int cell,
                  View<float> partial, View<float> motion) {
    const BothSquares squares(sums, scale(frame), to_unit, cell);
    float totals[MOTION], own = 0;
#pragma unroll
    for (int sum = 0; sum < MOTION; ++sum) totals[sum] = sum_partials(partial, (Sum)sum);
    const float coarse = squares.coarse.noise(totals[COARSE_ABOVE], totals[COARSE_BELOW]);
    const float fine = squares.fine.noise(totals[FINE_ABOVE], totals[FINE_BELOW]);
    for_each_cell(motion, [&](int y, int x) {
        own += motion(0, y, x) = fmaxf(ramp(squares.coarse.blurred(y, x) / coarse, COARSE_MOTION),
                                       ramp(squares.fine.blurred(y, x) / fine, FINE_MOTION));
    });
    store_partial(partial, MOTION, own);
}

// Writes the new `History.frames`, and the share of the old mean that each cell keeps. At the
// start of a sequence, `before` is left out, and nothing else is read but `amount`.
extern "C" __global__ void __launch_bounds__(THREADS)
    count_frames(View<float> motion, View<float> partial, View<float> before, View<float> amount,
                 int frame, View<float> counts, View<float> kept) {
    const float cells = (float)counts.size[1] * counts.size[2], used = amount(frame);
    const float still = before.data ? 1 - ramp(sum_partials(partial, MOTION) / cells, MOVING_SHARE) : 0;
    for_each_cell(counts, [&](int y, int x) {
        float count = 1;
        if (before.data) {
            const auto dilated = [&](int y, int x) {
                return around<maximum>(motion, y, x, [&](int y, int x) { return motion(0, y, x); });
            };
            const float share = (1 - around<add>(motion, y, x, dilated) / 9) * still;
            count = fminf(before(0, y, x) * (share * share) + 1, MOST_FRAMES);
        }
        counts(0, y, x) = used > 0 ? count : 0;
        kept(0, y, x) = used * (1 - 1 / count);
    });
}
