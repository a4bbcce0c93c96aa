"""The count models against statsmodels and glmmTMB: CPU seconds for the fit alone.

Each policy has three yearly rows, three covariates and a factor of 50 levels. Every side is timed
from the same columns to coefficients with errors. glmmTMB needs R, and is run on a smaller book.
"""

import argparse
import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse
from threadpoolctl import threadpool_limits

from benchmarks._shared import timed
from onrisk.stats.counts.negative_binomial import fit_negative_binomial
from onrisk.stats.counts.random_intercept import fit_random_intercept
from onrisk.stats.sparse_rows import indicators

COVARIATES = ["x1", "x2", "x3"]
LEVELS = 50
GLMMTMB = """
library(glmmTMB)
rows <- read.csv(commandArgs(TRUE)[1], colClasses = c(level = "factor", policy = "factor"))
model <- claims ~ x1 + x2 + x3 + level + offset(log(exposure)) + (1 | policy)
spent <- system.time(fit <- glmmTMB(model, rows, family = poisson))
cat(spent[["user.self"]] + spent[["sys.self"]], sqrt(VarCorr(fit)$cond$policy[1]))
"""


def simulate(policies):
    random = np.random.default_rng(1)
    policy = np.repeat(np.arange(policies), 3)
    rows = pd.DataFrame(random.normal(size=(len(policy), 3)), columns=COVARIATES)
    rows["policy"], rows["level"] = policy, random.integers(LEVELS, size=policies)[policy]
    rows["exposure"] = random.uniform(0.2, 1, len(rows))
    log_rate = rows[COVARIATES] @ [0.3, -0.2, 0.1] + random.normal(-1.2, 0.3, LEVELS)[rows["level"]]
    effect = 0.7 * random.normal(size=policies)[policy]
    rows["claims"] = random.poisson(rows["exposure"] * np.exp(log_rate + effect))
    return rows


def design(rows):
    levels = indicators(rows["level"].to_numpy(), LEVELS)
    return sparse.hstack([sparse.csr_array(rows[COVARIATES].to_numpy()), levels], format="csr")


def negative_binomial(policies):
    from statsmodels.discrete.discrete_model import NegativeBinomial

    rows = simulate(policies)
    claims, exposure = rows["claims"].to_numpy(), rows["exposure"].to_numpy()
    ours, fit = timed(lambda: fit_negative_binomial(design(rows), claims, exposure=exposure))
    print(f"negative binomial, {policies:,} policies")
    print(f"  onrisk                {ours:7.2f} s  ln L {fit.log_likelihood:.4f}")
    model = NegativeBinomial(claims, design(rows).toarray(), exposure=exposure, check_rank=False)
    for optimiser in ["bfgs", "newton"]:
        peer, other = timed(lambda way=optimiser: model.fit(method=way, maxiter=500, disp=False))
        ratio = f"ratio {peer / ours:.1f}"
        print(f"  statsmodels, {optimiser:8} {peer:7.2f} s  ln L {other.llf:.4f}  {ratio}")


def random_intercept(policies, with_peer):
    rows = simulate(policies)
    ours, fit = timed(
        lambda: fit_random_intercept(
            design(rows), rows["claims"], rows["policy"], exposure=rows["exposure"]
        )
    )
    print(f"random intercept, {policies:,} policies, true σ 0.7")
    print(f"  onrisk                {ours:7.2f} s  σ {fit.dispersion:.3f}")
    if not with_peer:
        return
    if not shutil.which("Rscript"):
        print("  glmmTMB not run: install R and its glmmTMB package")
        return
    with tempfile.TemporaryDirectory() as folder:
        script, data = Path(folder, "fit.R"), Path(folder, "rows.csv")
        script.write_text(GLMMTMB)
        rows.to_csv(data, index=False)
        answer = subprocess.check_output(["Rscript", script, data], text=True)
    peer, sigma = map(float, answer.split())
    print(f"  glmmTMB (Laplace)     {peer:7.2f} s  σ {sigma:.3f}  ratio {peer / ours:.1f}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--policies", type=int, default=100_000)
    parser.add_argument("--glmmtmb-policies", type=int, default=10_000)
    options = parser.parse_args()
    with threadpool_limits(1):
        negative_binomial(options.policies)
        for policies in sorted({options.policies, options.glmmtmb_policies}):
            random_intercept(policies, with_peer=policies == options.glmmtmb_policies)


if __name__ == "__main__":
    main()
