// A little of what real programs do: allocation, sorting, hashing, recursion, floating point, exceptions and printing.

#include <algorithm>
#include <cmath>
#include <cstdio>
#include <cstring>
#include <ctime>
#include <map>
#include <stdexcept>
#include <string>
#include <vector>

static unsigned next() {
    static unsigned state = 1;
    return (state = state * 1664525 + 1013904223) >> 8;
}

__attribute__((noinline)) static unsigned descend(unsigned depth) {
    if (depth == 0 && next() % 16 == 0) throw std::runtime_error("bottom");
    return depth ? descend(depth - 1) * 31 ^ next() : 1;
}

int main() {
    std::map<std::string, double> table;
    std::vector<unsigned> numbers;
    unsigned sum = 0;
    for (int i = 0; i < 600; i++) {
        char key[32];
        std::snprintf(key, sizeof key, "%u/%.3f", next() % 50, std::sqrt(next() % 10));
        table[key] += std::exp(std::sin(i));
        numbers.push_back(next());
        try {
            sum += descend(next() % 20);
        } catch (const std::exception &error) {
            sum += std::strlen(error.what());
        }
    }
    std::sort(numbers.begin(), numbers.end());
    std::vector<unsigned> copy(numbers);
    double total = 0;
    for (const auto &entry : table) total += entry.second;
    std::printf("%zu %u %u %.12f\n", table.size(), sum, copy[300], total);
    std::fprintf(stderr, "clock %ld\n", (long)std::clock());
}
