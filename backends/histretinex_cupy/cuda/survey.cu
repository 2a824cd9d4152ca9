// `method.priors.survey`: one pass over the pixels counts V and reduces it to cells.

constexpr int LEFT_OUT = -1;

// A tile of V with one more pixel all round. Masked and transparent pixels hold LEFT_OUT.
struct Tile {
    int places[TILE_HEIGHT + 2][TILE_WIDTH + 2];

    __device__ bool measured(int y, int x) const { return places[y + 1][x + 1] != LEFT_OUT; }
    __device__ int value(int y, int x) const { return measured(y, x) ? places[y + 1][x + 1] : 0; }

    __device__ bool near_light(int y, int x) const {
        if (value(y, x)) return true;
        int around = 0;
        for (int k = 0; k < 9; ++k) around |= value(y + k / 3 - 1, x + k % 3 - 1);
        return around != 0;
    }
};

struct Sums {
    int values = 0, weights = 0;

    __device__ void add(const Tile& tile, int y, int x, int weight) {
        values += weight * tile.value(y, x);
        weights += weight * tile.measured(y, x);
    }
};

// Each thread starts at another column of its cell, which keeps a warp off any one bank.
__device__ Sums sum_cell(const Tile& tile, int top, int left, int cell) {
    Sums sums;
    for (int y = top; y < top + cell; ++y) {
        for (int k = 0; k < cell; ++k)
            sums.add(tile, y, left + ((k + threadIdx.x / 4) & (cell - 1)), 1);
    }
    return sums;
}

// B, before it is divided by the steps in a level.
__device__ float blur_at(const Tile& tile, int y, int x) {
    Sums sums;
    for (int k = 0; k < 9; ++k) {
        const int dy = k / 3 - 1, dx = k % 3 - 1;
        sums.add(tile, y + dy, x + dx, (dy ? SIDE : MIDDLE) * (dx ? SIDE : MIDDLE));
    }
    return tile.measured(y, x) ? (float)sums.values / (float)sums.weights : 0.0f;
}

// Covers `height` rows from `first_row`. `counts` is (N, 257) and zeroed; its last column becomes
// non-zero for a frame with a sample outside [0, limit]. Without `scale`, a pixel is its level.
extern "C" __global__ void __launch_bounds__(THREADS)
    survey(View<Sample> pixels, View<bool> mask, View<float> scale, float white, float limit,
           int first_row, int height, int cell, View<unsigned long long> counts, View<float> mean,
           View<float> centre, View<float> coverage) {
    __shared__ Tile tile;
    __shared__ Histogram<16> histogram;
    const int width = pixels.size[2];
    const int steps = scale.data ? FINE : 1;
    histogram.clear();

    for_each_tile(pixels.size[0], height, width, [&](int frame, int top, int left) {
        const float to_steps = scale.data ? scale(frame) : 1.0f;
        bool valid = true;
        for (int k = threadIdx.x; k < (TILE_HEIGHT + 2) * (TILE_WIDTH + 2); k += THREADS) {
            const int row = k / (TILE_WIDTH + 2), column = k % (TILE_WIDTH + 2);
            if (top + row > height + cell || left + column > width + cell) continue;  // never read
            const int y = clamp(first_row + top + row - 1, 0, pixels.size[1] - 1);
            const int x = clamp(left + column - 1, 0, width - 1);
            const Pixel pixel(pixels, frame, y, x);
            const bool visible = pixels.size[3] % 2 || pixel[3] > 0;
            const int value = (int)rintf(fminf(pixel.brightness(white) * to_steps, TOP * FINE));
            tile.places[row][column] =
                visible && (!mask.data || mask(frame, y, x)) ? value : LEFT_OUT;
            valid &= pixel.within(limit);
        }
        if (!valid) atomicAdd(&counts(frame, BINS), 1ull);
        __syncthreads();

        for (int k = threadIdx.x; k < TILE_HEIGHT * TILE_WIDTH; k += THREADS) {
            const int y = k / TILE_WIDTH, x = k % TILE_WIDTH;
            if (top + y < height && left + x < width && tile.measured(y, x) &&
                tile.near_light(y, x)) {
                histogram.count(scale.data ? (tile.value(y, x) + FINE / 2) / FINE
                                           : tile.value(y, x));
            }
        }

        const int across = TILE_WIDTH / cell;
        for (int k = threadIdx.x; k < across * (TILE_HEIGHT / cell); k += THREADS) {
            const int y = k / across * cell, x = k % across * cell;
            if (top + y >= height || left + x >= width) continue;
            const int row = (top + y) / cell, column = (left + x) / cell;
            const Sums sums = sum_cell(tile, y, x, cell);
            mean(frame, row, column) = (float)sums.values / (cell * cell * steps);
            centre(frame, row, column) = blur_at(tile, y + cell / 2, x + cell / 2) / steps;
            if (coverage.data) coverage(frame, row, column) = (float)sums.weights / (cell * cell);
        }
        __syncthreads();
    });
    histogram.add_to(counts);
}
