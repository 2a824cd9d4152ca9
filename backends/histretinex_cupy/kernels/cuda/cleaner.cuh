// What comes before and after the network in `method.cleaner`. A thread takes a cell of 2 by 2 pixels.

__device__ inline int mirrored(int place, int size) { return max(min(place, 2 * size - 1 - place), 0); }

// The square roots of a cell's levels, less any peaks. Cells beyond the edges mirror the picture.
struct Cell {
    Pixel pixels[4];
    float roots[4][3];
    Colour planes[4], mean;

    __device__ Cell(const Picture<Sample>& picture, int y, int x, float to_share, float scale) {
#pragma unroll
        for (int k = 0; k < 4; ++k) {
            const int row = mirrored(2 * y + k / 2, picture.height);
            const int column = mirrored(2 * x + k % 2, picture.width);
            pixels[k] = Pixel::at(picture, row, column);
            const Pixel above = Pixel::at(picture, max(row - PEAK_DISTANCE, 0), column);
            const Pixel below = Pixel::at(picture, min(row + PEAK_DISTANCE, picture.height - 1), column);
            const Pixel left = Pixel::at(picture, row, max(column - PEAK_DISTANCE, 0));
            const Pixel right = Pixel::at(picture, row, min(column + PEAK_DISTANCE, picture.width - 1));
#pragma unroll
            for (int c = 0; c < 3; ++c) {
                const float surround = fmaxf(fmaxf(above[c], below[c]), fmaxf(left[c], right[c]));
                roots[k][c] = without_peak(level_root(pixels[k][c] * to_share, scale),
                                           level_root(surround * to_share, scale));
            }
            planes[k] = split(roots[k]);
        }
        mean = ((planes[0] + planes[2]) + (planes[1] + planes[3])).times(0.25f, 0.25f);
    }
};
