// Bilinear interpolation between the centres of a grid's squares, whose side is SIDE pixels.

// The two squares whose centres lie around a pixel, and the second one's weight.
template <int SIDE>
struct Between {
    int first, second;
    float onward;

    __device__ Between(int pixel, int squares) {
        const int place = pixel + SIDE / 2;
        first = max(place / SIDE - 1, 0), second = min(place / SIDE, squares - 1);
        onward = (place % SIDE + 0.5f) * (1.0f / SIDE);
    }
};

// grid(y, x) reads a square.
template <int SIDE, typename Grid>
__device__ float bilinear(Between<SIDE> row, Between<SIDE> column, const Grid& grid) {
    const auto across = [&](int y) {
        return mix(grid(y, column.first), grid(y, column.second), column.onward);
    };
    return mix(across(row.first), across(row.second), row.onward);
}
