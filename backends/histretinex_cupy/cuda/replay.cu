// Runs a program that `program.py` made from Array API code, with one block for each frame.
// A frame's values are doubles in a workspace, and an operand is a list of places in it.

// `program.py` reads the names and their order from here.
enum Operation {
    LOAD, STORE, GATHER, SUM_PAIRS, WEIGH_PAIRS, SUM_RELIT,
    ADD, SUBTRACT, MULTIPLY, DIVIDE, POW, MINIMUM, MAXIMUM, LESS, LESS_EQUAL, EQUAL, WHERE,
    ABS, SQRT, EXP, LOG, FLOOR, TRUNC, ROUND,
};
enum Storage { FLOAT64, FLOAT32, INT64, BOOL };

// Writes `count` values from place `result` on. Each operand is where its list of places starts.
// LOAD and STORE have the number of an array and its Storage instead of the last two.
struct Step {
    int operation, count, result, operands[3];
};

struct Arrays {
    View<char> views[MOST_ARRAYS];
};

__device__ double compute(int operation, double a, double b, double c) {
    switch (operation) {
        case ADD: return a + b;
        case SUBTRACT: return a - b;
        case MULTIPLY: return a * b;
        case DIVIDE: return a / b;
        case POW: return pow(a, b);
        case MINIMUM: return a < b || a != a ? a : b;
        case MAXIMUM: return a > b || a != a ? a : b;
        case LESS: return a < b;
        case LESS_EQUAL: return a <= b;
        case EQUAL: return a == b;
        case WHERE: return a != 0 ? b : c;
        case ABS: return fabs(a);
        case SQRT: return sqrt(a);
        case EXP: return exp(a);
        case LOG: return log(a);
        case FLOOR: return floor(a);
        case TRUNC: return trunc(a);
        default: return rint(a);
    }
}

__device__ double read(const char& item, int storage) {
    switch (storage) {
        case FLOAT64: return *(const double*)&item;
        case FLOAT32: return *(const float*)&item;
        case INT64: return (double)*(const long long*)&item;
        default: return item != 0;
    }
}

__device__ void write(double value, char& item, int storage) {
    switch (storage) {
        case FLOAT64: *(double*)&item = value; break;
        case FLOAT32: *(float*)&item = (float)value; break;
        case INT64: *(long long*)&item = (long long)value; break;
        default: item = value != 0;
    }
}

struct Machine {
    const int* places;
    double* values;

    __device__ double operand(const Step& step, int which, int k) const {
        return values[places[step.operands[which] + k]];
    }

    __device__ double on_pairs(const Step& step, Pairs& pairs) const {
        const int k = threadIdx.x;
        pairs.keys[k] = operand(step, 0, k);
        if (step.operation != SUM_RELIT) pairs.keys[BINS + k] = operand(step, 0, BINS + k);
        pairs.first[k] = operand(step, 1, k);
        pairs.second[k] = operand(step, 2, k);
        __syncthreads();
        if (step.operation == SUM_PAIRS) return pairs.sum_pairs();
        return step.operation == WEIGH_PAIRS ? pairs.weigh_pairs() : pairs.sum_relit();
    }

    // GATHER's operands are the index, the row to read from, and (as a number) that row's length.
    __device__ double at(const Step& step, int k) const {
        const double a = operand(step, 0, k);
        if (step.operation == GATHER)
            return operand(step, 1, clamp((int)a, 0, step.operands[2] - 1));
        return compute(step.operation, a, operand(step, 1, k), operand(step, 2, k));
    }
};

// `workspace` has a row for each block; `initial` is what a row starts as, constants included.
extern "C" __global__ void __launch_bounds__(THREADS)
    replay(View<Step> steps, View<int> places, View<double> initial, View<double> workspace,
           int frames, Arrays arrays) {
    __shared__ Pairs pairs;
    const Machine machine = {&places(0), &workspace(blockIdx.x)};
    for (int k = threadIdx.x; k < initial.size[0]; k += THREADS) machine.values[k] = initial(k);
    __syncthreads();

    for (int frame = blockIdx.x; frame < frames; frame += gridDim.x) {
        for (int number = 0; number < steps.size[0]; ++number) {
            const Step step = steps(number);
            double* const result = machine.values + step.result;
            if (step.operation == LOAD || step.operation == STORE) {
                const View<char> array = arrays.views[step.operands[1]];
                for (int k = threadIdx.x; k < step.count; k += THREADS) {
                    if (step.operation == LOAD)
                        result[k] = read(array(frame, k), step.operands[2]);
                    else
                        write(machine.operand(step, 0, k), array(frame, k), step.operands[2]);
                }
            } else if (SUM_PAIRS <= step.operation && step.operation <= SUM_RELIT) {
                result[threadIdx.x] = machine.on_pairs(step, pairs);
            } else {
                for (int k = threadIdx.x; k < step.count; k += THREADS)
                    result[k] = machine.at(step, k);
            }
            __syncthreads();
        }
    }
}
