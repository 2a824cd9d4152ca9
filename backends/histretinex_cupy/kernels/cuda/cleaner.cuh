// What comes before and after the network in `method.cleaner`. A thread takes a cell of 2 by 2 pixels.

// The square roots of a cell's levels. Beyond the frame's edges the nearest pixel repeats.
struct Cell {
    Pixel pixels[4];
    float roots[4][3];
    Colour planes[4], mean;

    __device__ Cell(const Picture<Sample>& picture, int y, int x, float to_share, float scale) {
#pragma unroll
        for (int k = 0; k < 4; ++k) {
            pixels[k] = Pixel::at(picture, min(2 * y + k / 2, picture.height - 1),
                                  min(2 * x + k % 2, picture.width - 1));
#pragma unroll
            for (int c = 0; c < 3; ++c)
                roots[k][c] = level_root(pixels[k][c] * to_share, scale);
            planes[k] = split(roots[k]);
        }
        mean = ((planes[0] + planes[2]) + (planes[1] + planes[3])).times(0.25f, 0.25f);
    }
};
