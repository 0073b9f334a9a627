#include <malloc.h>
#include "api.h"
#include "utils.h"
#include "problems.h" /* qp[] */
static DAQPWorkspace work[sizeof qp / sizeof *qp];
long heap;
void set_accuracy(double eps) {
    long before = mallinfo2().uordblks;
    for (int i = 0; i < sizeof qp / sizeof *qp; i++) {
        if (!heap) setup_daqp(qp + i, work + i, 0);
        work[i].settings->primal_tol = eps;
    }
    if (!heap) heap = mallinfo2().uordblks - before;
}
static void restart(void) {
    for (int i = 0; i < sizeof qp / sizeof *qp; i++) daqp_deactivate_constraints(work + i), reset_daqp_workspace(work + i);
}
static void take(int i, double *in, int half, double *out) {
    DAQPResult result = {out};
    qp[i].blower = in, qp[i].bupper = in + half;
    daqp_update_ldp(DAQP_UPDATE_d, work + i, qp + i);
    daqp_solve(&result, work + i);
}
#include "race.h"
