/* The tree of fronts for a given order of elimination.
 *
 * The elimination tree has a node for each unknown. A child joins its parent's front where that
 * stores few more zeros, as dense kernels are slow on very small fronts.
 */

#include <stdint.h>
#include <stdlib.h>

typedef int32_t Index;

enum {
    /* A child may always add so many zeros to its parent's front. */
    FREE_ZEROS = 24,
    /* It may also add one for so many of the entries that it stores. */
    ENTRIES_PER_ZERO = 8,
};

/* What is known of an unknown, which is named by its place in the given order. */
typedef struct {
    Index parent;
    Index border;      /* The entries below the diagonal in its column of the factor. */
    Index last_row;    /* The latest row that has counted towards that. */
    Index pivots;      /* Itself, and the descendants that have joined its front. */
    Index unknowns;    /* In its subtree. */
    Index fronts;      /* In its subtree, below its front. */
    Index head;        /* The last unknown of its front. */
    Index node;        /* The number of the front that it heads. */
    Index next_node;   /* Where the fronts of its next subtree go. */
    Index next_place;  /* Where the unknowns of its next subtree go. */
    Index next_pivot;  /* Where its next pivot goes. */
} Column;

/* Find parents and borders. A row of the factor is a union of paths up the tree. */
static void trace_rows(Column *columns, int count, const Index *starts, const Index *neighbours,
                       const Index *order, const Index *place) {
    for (int row = 0; row < count; row++) {
        columns[row] = (Column){.parent = count, .last_row = row, .pivots = 1, .unknowns = 1};
        for (Index e = starts[order[row]]; e < starts[order[row] + 1]; e++) {
            Index j = place[neighbours[e]];
            for (; j < row && columns[j].last_row != row; j = columns[j].parent) {
                if (columns[j].parent == count) columns[j].parent = row;
                columns[j].last_row = row;
                columns[j].border++;
            }
        }
    }
}

/* Let children join their parents. The column at `root` stands for all kept unknowns. */
static void merge(Column *columns, int root) {
    columns[root] = (Column){.head = root};
    for (int j = 0; j < root; j++) {
        Column *child = columns + j;
        if (child->parent > root) child->parent = root;
        Column *parent = columns + child->parent;
        int64_t zeros = (int64_t)child->pivots * (parent->pivots + parent->border - child->border);
        int64_t entries = (int64_t)child->pivots * child->border;
        int joins = child->parent < root && zeros <= FREE_ZEROS + entries / ENTRIES_PER_ZERO;
        child->head = joins ? child->parent : j;
        parent->pivots += joins ? child->pivots : 0;
        parent->unknowns += child->unknowns;
        parent->fronts += child->fronts + !joins;
    }
}

/* Number the fronts children first, and give each unknown its new place. */
static void arrange(Column *columns, int root, Index *place, Index *first, Index *children) {
    columns[root].node = columns[root].fronts;
    first[columns[root].node] = root;
    children[columns[root].node] = 0;
    for (int j = root - 1; j >= 0; j--) {
        Column *column = columns + j;
        Column *above = columns + columns[column->parent].head;
        if (column->head == j) {
            column->next_place = above->next_place;
            column->next_node = above->next_node;
            above->next_place += column->unknowns;
            above->next_node += column->fronts + 1;
            column->next_pivot = above->next_place - 1;
            column->node = above->next_node - 1;
            first[column->node] = above->next_place - column->pivots;
            children[column->node] = 0;
            children[above->node]++;
        } else {
            column->head = above - columns;
        }
        place[j] = columns[column->head].next_pivot--;
    }
}

/* As `dissect`, but `order` is kept, up to changes that leave the factor's entries the same. */
int find_supernodes(int count, int kept, const Index *starts, const Index *neighbours, Index *order,
                    Index *first, Index *children) {
    int inner = count - kept;
    int nodes = 0;
    Column *columns = malloc(((size_t)count + 1) * sizeof(Column));
    Index *place = malloc((2 * (size_t)count + 1) * sizeof(Index));
    if (columns && place) {
        Index *given = place + count;
        for (int j = 0; j < count; j++) {
            given[j] = order[j];
            place[order[j]] = j;
        }
        trace_rows(columns, count, starts, neighbours, order, place);
        merge(columns, inner);
        arrange(columns, inner, place, first, children);
        for (int j = 0; j < inner; j++) order[place[j]] = given[j];
        nodes = columns[inner].fronts + 1;
        first[nodes] = count;
    }
    free(columns);
    free(place);
    return nodes;
}
