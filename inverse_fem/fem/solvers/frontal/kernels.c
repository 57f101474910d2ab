/* Multifrontal elimination without pivoting (Duff and Reid, ACM TOMS 9, 1983), in an order
 * that ordering.py finds. Python owns all lasting memory.
 *
 * The unknowns form a tree, whose nodes are numbered children first. A node's front is a dense
 * matrix on its own unknowns, the pivots, and on its border: the later ones that they are coupled
 * to by then. The last node, the root, is assembled but left to the caller.
 */

#include <stdint.h>
#include <stdlib.h>
#include <string.h>

/* The "fma" clone has AVX too. GCC 11 cannot dispatch on a level such as x86-64-v3, and clang 14
 * does not export a cloned function under its name. */
#if defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__)
#define VECTORISED __attribute__((target_clones("fma", "default")))
#else
#define VECTORISED
#endif

enum { PANEL = 24, STRIP = 64 };

typedef int32_t Index;
typedef void Gemm(char *, char *, int *, int *, int *, double *, double *, int *, double *, int *,
                  double *, double *, int *);

typedef struct {
    Index *starts, *columns;
    double *values;
} Rows;

typedef struct {
    int64_t nodes;
    Index *order;     /* The unknowns in the order of elimination. */
    Index *first;     /* Of each node's pivots in that order. */
    Index *children;  /* How many each node has. */
    int64_t *starts;  /* Of each node in `fronts`. */
    Index *fronts;    /* The pivots and the border of each node, as rising places in the order. */
} Tree;

static int smaller(int a, int b) { return a < b ? a : b; }

/* ---- The pattern of the factors ---- */

static int pivots_of(const Tree *tree, int node) {
    return tree->first[node + 1] - tree->first[node];
}

static int size_of(const Tree *tree, int node) {
    return tree->starts[node + 1] - tree->starts[node];
}

static int rising(const void *a, const void *b) { return *(Index *)a - *(Index *)b; }

/* Fill `starts` and `fronts` for a symmetric graph. `place` inverts the order, and `seen`
 * is −1 throughout. Returns 0 if `room` entries are too few. */
int find_fronts(Tree *tree, const Index *starts, const Index *neighbours, const Index *place,
                Index *seen, Index *waiting, int64_t room) {
    int unknowns = tree->first[tree->nodes];
    for (int node = 0; node < tree->nodes; node++) {
        if (tree->starts[node] + unknowns > room) return 0;
        Index *front = tree->fronts + tree->starts[node], end = tree->first[node + 1];
        int size = 0, pivots = pivots_of(tree, node);
        for (Index i = tree->first[node]; i < end; i++) front[size++] = i;

        for (int k = 0; k < pivots; k++) {
            Index row = tree->order[front[k]];
            for (Index e = starts[row]; e < starts[row + 1]; e++) {
                Index i = place[neighbours[e]];
                if (i >= end && seen[i] != node) seen[i] = node, front[size++] = i;
            }
        }
        for (int c = 0; c < tree->children[node]; c++) {
            int child = *--waiting;
            for (int64_t e = tree->starts[child]; e < tree->starts[child + 1]; e++) {
                Index i = tree->fronts[e];
                if (i >= end && seen[i] != node) seen[i] = node, front[size++] = i;
            }
        }
        qsort(front + pivots, size - pivots, sizeof(Index), rising);
        tree->starts[node + 1] = tree->starts[node] + size;
        *waiting++ = node;
    }
    return 1;
}

/* ---- The factors ----
 * A = L D⁻¹ Uᵀ, where L and U are lower triangular with D on their diagonals, and are one array if
 * A is symmetric. Each node has its columns of both, at the full height of its front, with 1/D in
 * place of D. Fronts are stored by columns; of a symmetric one only the lower half counts. */

typedef struct {
    int node, size;
    double *front;
} Finished;

/* Add the matrix's entries in the pivots' columns; or, from its rows, those above the diagonal. */
static void add_entries(const Tree *tree, int node, const Rows *a, int above, const Index *place,
                        const Index *within, double *front) {
    size_t size = size_of(tree, node);
    for (Index k = 0, pivot = tree->first[node]; k < pivots_of(tree, node); k++, pivot++) {
        Index row = tree->order[pivot];
        for (Index e = a->starts[row]; e < a->starts[row + 1]; e++) {
            Index i = place[a->columns[e]];
            if (i >= pivot + above)
                front[above ? within[i] * size + k : k * size + within[i]] += a->values[e];
        }
    }
}

/* Add what a child's elimination has left on its border. */
static void add_child(const Tree *tree, Finished child, int symmetric, const Index *within,
                      Index *places, double *front, size_t size) {
    int pivots = pivots_of(tree, child.node);
    for (int i = pivots; i < child.size; i++)
        places[i] = within[tree->fronts[tree->starts[child.node] + i]];
    for (int j = pivots; j < child.size; j++) {
        double *to = front + places[j] * size, *from = child.front + (size_t)j * child.size;
        for (int i = symmetric ? j : pivots; i < child.size; i++) to[places[i]] += from[i];
    }
}

/* Finish column k of one factor with the panel's earlier columns, of it and of the other. */
static inline void finish_column(double *own, const double *other, int panel, int k, size_t size) {
    double *restrict column = own + k * size;
    for (int j = panel; j < k; j++) {
        const double *restrict earlier = own + j * size;
        double weight = other[j * size + k] * other[j * size + j];
        for (size_t i = k; i < size; i++) column[i] -= weight * earlier[i];
    }
}

/* Eliminate a front's pivots, a panel at a time. The panel's columns then hold L D⁻¹. */
VECTORISED static void eliminate(double *front, int size, int pivots, double *l, double *u,
                                 Gemm *gemm) {
    size_t n = size;
    for (int panel = 0; panel < pivots; panel += PANEL) {
        int end = smaller(panel + PANEL, pivots), depth = end - panel;
        for (int k = panel; k < end; k++) {
            memcpy(l + k * n + k, front + k * n + k, (n - k) * sizeof(double));
            finish_column(l, u, panel, k, n);
            if (u != l) {
                for (size_t i = k; i < n; i++) u[k * n + i] = front[i * n + k];
                finish_column(u, l, panel, k, n);
            }
            double inverse = l[k * n + k] = u[k * n + k] = 1 / l[k * n + k];
            for (size_t i = end; i < n; i++) front[k * n + i] = inverse * l[k * n + i];
        }
        double minus = -1, plus = 1;
        for (int j = end, width; j < size; j += width) {
            int height = size - j;
            width = u == l ? smaller(STRIP, height) : height;
            gemm("N", "T", &height, &width, &depth, &minus, front + panel * n + j, &size,
                 u + panel * n + j, &size, &plus, front + j * n + j, &size);
        }
    }
}

/* Fill L and U, and the root's front, which is zero before. Returns 0 if memory ran out. */
int factorize(const Tree *tree, const Rows sides[2], const Index *place, Index *within,
              Index *places, double *l, double *u, double *root, Gemm *gemm) {
    Finished *bottom = malloc(tree->nodes * sizeof(Finished)), *waiting = bottom;
    int node = 0;
    for (; bottom && node < tree->nodes; node++) {
        int size = size_of(tree, node), pivots = pivots_of(tree, node);
        int is_root = node == tree->nodes - 1;
        double *front = is_root ? root : calloc((size_t)size * size + 1, sizeof(double));
        if (!front) break;

        for (int i = 0; i < size; i++) within[tree->fronts[tree->starts[node] + i]] = i;
        add_entries(tree, node, sides + 1, 0, place, within, front);
        if (u != l) add_entries(tree, node, sides, 1, place, within, front);
        for (int c = 0; c < tree->children[node]; c++) {
            add_child(tree, *--waiting, u == l, within, places, front, size);
            free(waiting->front);
        }
        if (is_root) continue;

        eliminate(front, size, pivots, l, u, gemm);
        l += (size_t)size * pivots, u += (size_t)size * pivots;
        *waiting++ = (Finished){node, size, front};
    }
    while (waiting > bottom) free((--waiting)->front);
    free(bottom);
    return node == tree->nodes;
}

/* ---- Substitution ----
 * `x` has an entry for each place in the order: a number, or a vector of four for as many
 * right-hand sides. `t` has room for the largest front. A node's columns are taken in pairs, which
 * halves the short loops' overhead. */

typedef double Four __attribute__((vector_size(32), aligned(8)));

/* Solve with L D⁻¹ up to the root. */
#define FORWARD(name, Entry)                                                                      \
    VECTORISED void name(const Tree *tree, const double *restrict l, Entry *x, Entry *restrict t) { \
        for (int node = 0; node < tree->nodes - 1; node++) {                                      \
            const Index *front = tree->fronts + tree->starts[node];                               \
            int size = size_of(tree, node), pivots = pivots_of(tree, node), k = 0;                \
            for (int i = 0; i < size; i++) t[i] = x[front[i]];                                    \
            for (; k + 1 < pivots; k += 2, l += 2 * size) {                                       \
                const double *next = l + size;                                                    \
                Entry a = t[k] * l[k], b = (t[k + 1] -= l[k + 1] * a) * next[k + 1];              \
                for (int i = k + 2; i < size; i++) t[i] -= l[i] * a + next[i] * b;                \
            }                                                                                     \
            for (; k < pivots; k++, l += size) {                                                  \
                Entry a = t[k] * l[k];                                                            \
                for (int i = k + 1; i < size; i++) t[i] -= l[i] * a;                              \
            }                                                                                     \
            for (int i = 0; i < size; i++) x[front[i]] = t[i];                                    \
        }                                                                                         \
    }

/* Solve with Uᵀ down from the root. `u` points at its end. `summing` may vectorise a sum. */
#define BACKWARD(name, Entry, summing)                                                            \
    VECTORISED void name(const Tree *tree, const double *restrict u, Entry *x, Entry *restrict t) { \
        for (int node = tree->nodes - 2; node >= 0; node--) {                                     \
            const Index *front = tree->fronts + tree->starts[node];                               \
            int size = size_of(tree, node), pivots = pivots_of(tree, node), k = pivots - 1;       \
            for (int i = 0; i < size; i++) t[i] = x[front[i]];                                    \
            for (; k >= 0; k -= 2) {                                                              \
                const double *last = u - size;                                                    \
                u = k ? last - size : last;                                                       \
                Entry a = {0}, b = {0};                                                           \
                summing for (int i = k + 1; i < size; i++) a += last[i] * t[i], b += u[i] * t[i]; \
                x[front[k]] = t[k] = (t[k] - a) * last[k];                                        \
                if (k) x[front[k - 1]] = t[k - 1] = (t[k - 1] - b - u[k] * t[k]) * u[k - 1];      \
            }                                                                                     \
        }                                                                                         \
    }

FORWARD(forward_1, double)
FORWARD(forward_4, Four)
BACKWARD(backward_1, double, _Pragma("omp simd reduction(+ : a, b)"))
BACKWARD(backward_4, Four, )
