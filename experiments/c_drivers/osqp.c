#include <string.h>
#include "osqp.h"
#include "types.h"
#include "problems.h" /* all[] */
void set_accuracy(double eps) {
    for (int i = 0; i < sizeof all / sizeof *all; i++) all[i]->settings->eps_abs = all[i]->settings->eps_rel = eps;
}
static void restart(void) { for (int i = 0; i < sizeof all / sizeof *all; i++) osqp_cold_start(all[i]); }
static void take(int i, double *in, int half, double *out) {
    osqp_update_data_vec(all[i], 0, in, in + half);
    osqp_solve(all[i]);
    memcpy(out, all[i]->solution->x, sizeof(double) * all[i]->work->data->n);
}
#include "race.h"
