/* Counts MPI's calls through its profiling interface. Handles and pointers all fit a long. */

long reductions, messages;

#define COUNTED(name, counting)                                                        \
    int PMPI_##name();                                                                 \
    int MPI_##name(long a, long b, long c, long d, long e, long f, long g, long h) {   \
        counting;                                                                      \
        return PMPI_##name(a, b, c, d, e, f, g, h);                                    \
    }

COUNTED(Allreduce, reductions++)
COUNTED(Iallreduce, reductions++)
COUNTED(Allreduce_c, reductions++)
COUNTED(Allgather, reductions++)
COUNTED(Allgather_c, reductions++)
COUNTED(Bcast, reductions++)
COUNTED(Bcast_c, reductions++)
COUNTED(Isend, messages++)
COUNTED(Isend_c, messages++)
COUNTED(Send, messages++)
COUNTED(Send_c, messages++)
COUNTED(Start, messages++)
COUNTED(Irecv, messages++)
COUNTED(Irecv_c, messages++)
COUNTED(Startall, messages += (int)a)
