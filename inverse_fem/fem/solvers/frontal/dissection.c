/* A nested dissection (George, SIAM J. Numer. Anal. 10, 1973) that reads only the matrix's graph.
 *
 * A breadth-first search from a landmark sorts the unknowns into levels. Those of one level that
 * touch the next one are a separator. A histogram gives the sizes of all such separators and of
 * their two sides, so the best one from several landmarks is cheap to find. It also separates any
 * piece of the graph, so one set of searches serves for several cuts.
 */

#include <stdint.h>
#include <stdlib.h>
#include <string.h>

typedef int32_t Index;

enum {
    /* A piece with no more unknowns than this is not cut. */
    LEAF = 12,
    /* So many searches compete for the first cuts, which decide most of the work. */
    LANDMARKS = 8,
    /* So many compete for the later cuts. */
    FEW_LANDMARKS = 3,
    /* A piece gets new landmarks when it is this many times smaller than the last one searched. */
    SHRINKAGE = 6,
    /* A piece with no more unknowns than this keeps its landmarks while they give a cut. */
    SMALL = 200,
};

enum { UNSEEN = INT32_MAX };
enum { LOW, HIGH, SEPARATOR };

typedef struct {
    const Index *starts;  /* Of each unknown in `neighbours`. */
    const Index *neighbours;
    Index *order;
    Index *first;     /* Of each node's pivots in the order. */
    Index *children;  /* How many each node has. */
    int nodes;
    int unknowns;
    Index *queue;
    Index *histogram;
    char *sides;
    /* Twice an unknown's level, plus one if it touches the next level. Zero on separators. */
    Index *heights[LANDMARKS];
} Dissection;

typedef struct {
    const Index *heights;
    Index height;
    double cost;
} Cut;

/* Return how many landmarks a piece of so many unknowns gets. */
static int landmarks(const Dissection *d, int count) {
    return count > d->unknowns / SHRINKAGE ? LANDMARKS : FEW_LANDMARKS;
}

static void forget(Index *heights, const Index *piece, int count) {
    for (int i = 0; i < count; i++) heights[piece[i]] = UNSEEN;
}

/* Give heights to the unseen unknowns that the landmark reaches. List them, and count them. */
static int search(const Dissection *d, Index landmark, Index *restrict heights,
                  Index *restrict queue) {
    int reached = 1;
    queue[0] = landmark;
    heights[landmark] = 0;
    for (int i = 0; i < reached; i++) {
        Index unknown = queue[i];
        Index next = heights[unknown] + 2;
        Index end = d->starts[unknown + 1];
        int touches_next = 0;
        for (Index e = d->starts[unknown]; e < end; e++) {
            /* A branch here would be mispredicted too often. */
            Index neighbour = d->neighbours[e];
            Index height = heights[neighbour];
            queue[reached] = neighbour;
            reached += height == UNSEEN;
            touches_next |= height >= next;
            heights[neighbour] = height < next ? height : next;
        }
        heights[unknown] += touches_next;
    }
    return reached;
}

/* Return the unknown that is farthest from the nearest of the first `known` landmarks. */
static Index farthest(const Dissection *d, const Index *piece, int count, int known) {
    Index found = piece[0];
    Index greatest = -1;
    for (int i = 0; i < count; i++) {
        Index nearest = UNSEEN;
        for (int k = 0; k < known; k++)
            if (d->heights[k][piece[i]] < nearest) nearest = d->heights[k][piece[i]];
        if (nearest > greatest) {
            greatest = nearest;
            found = piece[i];
        }
    }
    return found;
}

/* Replace `best` by any cheaper cut at an odd height. Short cuts with even sides are cheap. */
static void improve(const Dissection *d, const Index *heights, const Index *piece, int count,
                    Cut *best) {
    Index lowest = UNSEEN;
    Index highest = 0;
    for (int i = 0; i < count; i++) {
        Index height = heights[piece[i]];
        d->histogram[height]++;
        if (height < lowest) lowest = height;
        if (height > highest) highest = height;
    }
    int low = 0;
    for (Index height = lowest; height <= highest; height++) {
        int size = d->histogram[height];
        int high = count - low - size;
        if (height % 2 && low && high) {
            double cost = (size + 1.0) / low / high;
            if (cost < best->cost) *best = (Cut){heights, height, cost};
        }
        low += size;
        d->histogram[height] = 0;
    }
}

static int touches(const Dissection *d, Index unknown, char side) {
    for (Index e = d->starts[unknown]; e < d->starts[unknown + 1]; e++)
        if (d->sides[d->neighbours[e]] == side) return 1;
    return 0;
}

/* Sort a piece into its low side, its high side and the separator, and count each. */
static void split(Dissection *d, Index *piece, int count, Cut cut, int sizes[3]) {
    int candidates = 0;
    for (int i = 0; i < count; i++) {
        Index height = cut.heights[piece[i]];
        d->sides[piece[i]] = (height > cut.height) * HIGH + (height == cut.height) * SEPARATOR;
        d->queue[candidates] = piece[i];
        candidates += height == cut.height;
    }
    for (int i = 0; i < candidates; i++) {
        Index unknown = d->queue[i];
        if (!touches(d, unknown, HIGH))
            d->sides[unknown] = LOW;
        else if (!touches(d, unknown, LOW))
            d->sides[unknown] = HIGH;
        else
            for (int k = 0; k < LANDMARKS; k++) d->heights[k][unknown] = 0;
    }
    for (int i = 0; i < count; i++) sizes[(int)d->sides[piece[i]]]++;
    int filled[3] = {0, sizes[LOW], sizes[LOW] + sizes[HIGH]};
    for (int i = 0; i < count; i++) d->queue[filled[(int)d->sides[piece[i]]]++] = piece[i];
    memcpy(piece, d->queue, count * sizeof(Index));
}

static int add_node(Dissection *d, const Index *pivots, int children) {
    d->first[d->nodes] = pivots - d->order;
    d->children[d->nodes++] = children;
    return 1;
}

static int add_components(Dissection *d, Index *piece, int count);

/* Add the trees of a piece, and count them. `searched` unknowns were in its last search. */
static int add_piece(Dissection *d, Index *piece, int count, int searched) {
    if (count <= LEAF) return add_node(d, piece, 0);
    if (count > SMALL && count < searched / SHRINKAGE) return add_components(d, piece, count);

    Cut cut = {NULL, 0, count};
    for (int k = 0; k < landmarks(d, searched); k++) improve(d, d->heights[k], piece, count, &cut);
    if (!cut.heights)
        return count < searched ? add_components(d, piece, count) : add_node(d, piece, 0);

    int sizes[3] = {0};
    split(d, piece, count, cut, sizes);
    int trees = add_piece(d, piece, sizes[LOW], searched);
    trees += add_piece(d, piece + sizes[LOW], sizes[HIGH], searched);
    return sizes[SEPARATOR] ? add_node(d, piece + count - sizes[SEPARATOR], trees) : trees;
}

/* Search each connected component of a piece from new landmarks, add its trees, and count them. */
static int add_components(Dissection *d, Index *piece, int count) {
    Index *heights = d->heights[0];
    Index landmark = farthest(d, piece, count, 1);
    forget(heights, piece, count);
    int reached = search(d, landmark, heights, d->queue);
    for (int i = 0; reached < count; i++)
        if (heights[piece[i]] == UNSEEN)
            reached += search(d, piece[i], heights, d->queue + reached);
    memcpy(piece, d->queue, count * sizeof(Index));

    int trees = 0;
    for (int begin = 0, size; begin < count; begin += size) {
        /* Each component begins with its landmark, which alone has a height below 2. */
        Index *component = piece + begin;
        size = 1;
        while (begin + size < count && heights[component[size]] >= 2) size++;
        for (int k = 1; k < landmarks(d, size) && size > LEAF; k++) {
            forget(d->heights[k], component, size);
            search(d, farthest(d, component, size, k), d->heights[k], d->queue);
        }
        trees += add_piece(d, component, size, size);
    }
    return trees;
}

/* Order all but the first `kept` of `count` unknowns, whose graph must be symmetric.
 *
 * `order` lists them before and after. `first` and `children` get the tree as kernels.c wants it,
 * with the kept unknowns as its root. Returns the number of nodes, or 0 if memory ran out. */
int dissect(int count, int kept, const Index *starts, const Index *neighbours, Index *order,
            Index *first, Index *children) {
    size_t length = (size_t)count + 1;
    Index *work = calloc((LANDMARKS + 3) * length, sizeof(Index));
    char *sides = malloc(length);
    Dissection d = {starts, neighbours, order, first, children, .unknowns = count, .sides = sides};
    if (work && sides) {
        for (int k = 0; k < LANDMARKS; k++) d.heights[k] = work + k * length;
        d.queue = work + LANDMARKS * length;
        d.histogram = d.queue + length;
        memset(sides, SEPARATOR, length);

        int inner = count - kept;
        if (inner) { /* The first landmark is then at the graph's rim. */
            forget(d.heights[0], order, inner);
            for (int i = 0; i < inner; i++)
                if (d.heights[0][order[i]] == UNSEEN) search(&d, order[i], d.heights[0], d.queue);
        }
        add_node(&d, order + inner, inner ? add_components(&d, order, inner) : 0);
        first[d.nodes] = count;
    }
    free(work);
    free(sides);
    return d.nodes;
}
