"""The works that a report can cite, in full. The text cites each by its key."""

import re

from optdesign.views.document import Block, Bullets

WORKS = {
    "Bacchetti et al. (2005)": "Bacchetti P, Wolf LE, Segal MR, McCulloch CE (2005). Ethics and sample size. American "
    "Journal of Epidemiology 161:105-110.",
    "Barnard (1947)": "Barnard GA (1947). Significance tests for 2 x 2 tables. Biometrika 34:123-138.",
    "Donner, Birkett and Buck (1981)": "Donner A, Birkett N, Buck C (1981). Randomization by cluster: sample size "
    "requirements and analysis. American Journal of Epidemiology 114:906-914.",
    "Dunnett (1955)": "Dunnett CW (1955). A multiple comparison procedure for comparing several treatments with a "
    "control. Journal of the American Statistical Association 50:1096-1121.",
    "Eldridge, Ashby and Kerry (2006)": "Eldridge SM, Ashby D, Kerry S (2006). Sample size for cluster randomized "
    "trials: effect of coefficient of variation of cluster size and analysis method. International Journal of "
    "Epidemiology 35:1292-1300.",
    "Englert and Kieser (2013)": "Englert S, Kieser M (2013). Optimal adaptive two-stage designs for phase II cancer "
    "clinical trials. Biometrical Journal 55:955-968.",
    "Farrington and Manning (1990)": "Farrington CP, Manning G (1990). Test statistics and sample size formulae for "
    "comparative binomial trials with null hypothesis of non-zero risk difference or non-unity relative risk. "
    "Statistics in Medicine 9:1447-1454.",
    "Fisher (1935)": "Fisher RA (1935). The logic of inductive inference. Journal of the Royal Statistical Society "
    "98:39-54.",
    "Frison and Pocock (1992)": "Frison L, Pocock SJ (1992). Repeated measures in clinical trials: analysis using mean "
    "summary statistics and its implications for design. Statistics in Medicine 11:1685-1704.",
    "Gehan (1961)": "Gehan EA (1961). The determination of the number of patients required in a preliminary and a "
    "follow-up trial of a new chemotherapeutic agent. Journal of Chronic Diseases 13:346-353.",
    "Haybittle (1971)": "Haybittle JL (1971). Repeated assessment of results in clinical trials of cancer treatment. "
    "British Journal of Radiology 44:793-797.",
    "Hills and Armitage (1979)": "Hills M, Armitage P (1979). The two-period cross-over clinical trial. British "
    "Journal of Clinical Pharmacology 8:7-20.",
    "Hwang, Shih and DeCani (1990)": "Hwang IK, Shih WJ, DeCani JS (1990). Group sequential designs using a family of "
    "type I error probability spending functions. Statistics in Medicine 9:1439-1445.",
    "Kim and DeMets (1987)": "Kim K, DeMets DL (1987). Design and analysis of group sequential tests based on the type "
    "I error spending rate function. Biometrika 74:149-154.",
    "Lan and DeMets (1983)": "Lan KKG, DeMets DL (1983). Discrete sequential boundaries for clinical trials. "
    "Biometrika 70:659-663.",
    "Lan and Wittes (1988)": "Lan KKG, Wittes J (1988). The B-value: a tool for monitoring data. Biometrics "
    "44:579-585.",
    "Lee and Liu (2008)": "Lee JJ, Liu DD (2008). A predictive probability design for phase II cancer clinical trials. "
    "Clinical Trials 5:93-106.",
    "Liu (2004)": "Liu Q (2004). Effectiveness of clinical trials designs for drug development. Talk at BASS XI.",
    "Magirr, Jaki and Whitehead (2012)": "Magirr D, Jaki T, Whitehead J (2012). A generalized Dunnett test for "
    "multi-arm multi-stage clinical studies with treatment selection. Biometrika 99:494-501.",
    "O'Brien and Fleming (1979)": "O'Brien PC, Fleming TR (1979). A multiple testing procedure for clinical trials. "
    "Biometrics 35:549-556.",
    "O'Hagan, Stevens and Campbell (2005)": "O'Hagan A, Stevens JW, Campbell MJ (2005). Assurance in clinical trial "
    "design. Pharmaceutical Statistics 4:187-201.",
    "Pampallona, Tsiatis and Kim (2001)": "Pampallona S, Tsiatis AA, Kim K (2001). Interim monitoring of group "
    "sequential trials using spending functions for the type I and type II error probabilities. Drug Information "
    "Journal 35:1113-1121.",
    "Pearce et al. (2018)": "Pearce M, Hee SW, Madan J, et al. (2018). Value of information methods to design a "
    "clinical trial in a small population to optimise a health economic utility function. BMC Medical Research "
    "Methodology 18:20.",
    "Peto et al. (1976)": "Peto R, Pike MC, Armitage P, et al. (1976). Design and analysis of randomized clinical "
    "trials requiring prolonged observation of each patient. I. Introduction and design. British Journal of Cancer "
    "34:585-612.",
    "Pilz et al. (2019)": "Pilz M, Kunzmann K, Herrmann C, Rauch G, Kieser M (2019). A variational approach to optimal "
    "two-stage designs. Statistics in Medicine 38:4159-4171.",
    "Pocock (1976)": "Pocock SJ (1976). The combination of randomized and historical controls in clinical trials. "
    "Journal of Chronic Diseases 29:175-188.",
    "Pocock (1977)": "Pocock SJ (1977). Group sequential methods in the design and analysis of clinical trials. "
    "Biometrika 64:191-199.",
    "Satterthwaite (1946)": "Satterthwaite FE (1946). An approximate distribution of estimates of variance components. "
    "Biometrics Bulletin 2:110-114.",
    "Schoenfeld (1983)": "Schoenfeld DA (1983). Sample-size formula for the proportional-hazards regression model. "
    "Biometrics 39:499-503.",
    "Schuirmann (1987)": "Schuirmann DJ (1987). A comparison of the two one-sided tests procedure and the power "
    "approach for assessing the equivalence of average bioavailability. Journal of Pharmacokinetics and "
    "Biopharmaceutics 15:657-680.",
    "Simon (1989)": "Simon R (1989). Optimal two-stage designs for phase II clinical trials. Controlled Clinical "
    "Trials 10:1-10.",
    "Simon, Wittes and Ellenberg (1985)": "Simon R, Wittes RE, Ellenberg SS (1985). Randomized phase II clinical "
    "trials. Cancer Treatment Reports 69:1375-1381.",
    "Spiegelhalter, Freedman and Blackburn (1986)": "Spiegelhalter DJ, Freedman LS, Blackburn PR (1986). Monitoring "
    "clinical trials: conditional or predictive power? Controlled Clinical Trials 7:8-17.",
    "Spiegelhalter, Freedman and Parmar (1994)": "Spiegelhalter DJ, Freedman LS, Parmar MKB (1994). Bayesian "
    "approaches to randomized trials. Journal of the Royal Statistical Society, Series A 157:357-416.",
    "Stallard and Todd (2003)": "Stallard N, Todd S (2003). Sequential designs for phase III clinical trials "
    "incorporating treatment selection. Statistics in Medicine 22:689-703.",
    "Suissa and Shuster (1985)": "Suissa S, Shuster JJ (1985). Exact unconditional sample sizes for the 2 x 2 binomial "
    "trial. Journal of the Royal Statistical Society, Series A 148:317-327.",
    "Wang and Tsiatis (1987)": "Wang SK, Tsiatis AA (1987). Approximately optimal one-parameter boundaries for group "
    "sequential trials. Biometrics 43:193-199.",
    "Wason, Mander and Thompson (2012)": "Wason JMS, Mander AP, Thompson SG (2012). Optimal multistage designs for "
    "randomised clinical trials with continuous outcomes. Statistics in Medicine 31:301-312.",
    "Welch (1947)": "Welch BL (1947). The generalization of 'Student's' problem when several different population "
    "variances are involved. Biometrika 34:28-35.",
    "Whitehead (1993)": "Whitehead J (1993). Sample size calculations for ordered categorical data. Statistics in "
    "Medicine 12:2257-2271.",
    "Zhu and Lakkis (2014)": "Zhu H, Lakkis H (2014). Sample size calculation for comparing two negative binomial "
    "rates. Statistics in Medicine 33:376-387.",
}


def references(text: str) -> list[Block]:
    """Those that the text cites, as "Simon (1989)" or as "(Simon 1989)"."""
    text = re.sub(r" (\d{4})\)", r" (\1)", text)
    cited = [work for key, work in WORKS.items() if key in text]
    return [Bullets(cited)] if cited else []
