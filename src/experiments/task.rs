//! Yang et al.: acceptance, worst delay and running time as tasks are added, and as capacity is.

use anyhow::Result;

use super::{Effort, Figure};
use crate::model::{Scenario, Score};
use crate::wire::v1;
use crate::{generate, wire};

const COUNTS: [usize; 5] = [100, 200, 300, 400, 500];
const BRIEF_COUNTS: [usize; 2] = [10, 20];

/// One of the paper's two problems.
struct Study {
    protection: &'static str,
    algorithms: &'static [&'static str],
    /// The names and titles of its figures: acceptance, delay and time by load, then delay by cpu and by bandwidth.
    figures: [(&'static str, &'static str); 5],
}

const STUDIES: [Study; 2] = [
    Study {
        protection: "none",
        algorithms: &["auto", "exact", "rrta", "ctc-all", "random"],
        figures: [
            ("acceptance", "Tasks admitted (Fig. 2)"),
            ("delay", "Worst delay of tasks (Fig. 3)"),
            ("time", "Time to plan tasks (Fig. 4)"),
            ("delay-by-cpu", "Worst delay with larger hosts (Fig. 8)"),
            ("delay-by-bandwidth", "Worst delay with larger links (Fig. 10)"),
        ],
    },
    Study {
        protection: "dedicated",
        algorithms: &["auto", "ssta", "ctc-all", "random"],
        figures: [
            ("protected-acceptance", "Protected tasks admitted (Fig. 5)"),
            ("protected-delay", "Worst delay of protected tasks (Fig. 6)"),
            ("protected-time", "Time to plan protected tasks (Fig. 7)"),
            ("protected-delay-by-cpu", "Worst protected delay with larger hosts (Fig. 9)"),
            ("protected-delay-by-bandwidth", "Worst protected delay with larger links (Fig. 11)"),
        ],
    },
];

pub(super) fn figures(effort: Effort) -> Result<Vec<Figure>> {
    let mut figures = Vec::new();
    for study in &STUDIES {
        figures.extend(study.by_load(effort)?);
        figures.push(study.by_capacity(effort, 3, |topology, factor| {
            topology
                .nodes
                .iter_mut()
                .filter_map(|node| node.compute.as_mut())
                .for_each(|host| host.cpu *= factor);
        })?);
        figures.push(study.by_capacity(effort, 4, |topology, factor| {
            topology
                .links
                .iter_mut()
                .filter_map(|link| link.capacity_mbps.as_mut())
                .for_each(|rate| *rate *= factor);
        })?);
    }
    Ok(figures)
}

impl Study {
    fn by_load(&self, effort: Effort) -> Result<[Figure; 3]> {
        let mut figures = [(0, "share admitted"), (1, "worst delay, ms"), (2, "time, ms")]
            .map(|(index, y)| self.figure(index, "tasks", y));
        let (sizes, counts): (&[usize], &[usize]) =
            if effort.brief { (&[12], &BRIEF_COUNTS) } else { (&[25, 40], &COUNTS) };
        for (nodes, &count) in sizes.iter().flat_map(|&nodes| counts.iter().map(move |count| (nodes, count)))
        {
            for scenario in effort.scenarios(&self.recipe(nodes, count))? {
                for (algorithm, score) in self.scores(effort, &scenario)? {
                    let values = [
                        score.admitted as f64 / count as f64,
                        score.objective,
                        1e3 * score.elapsed.as_secs_f64(),
                    ];
                    for (figure, value) in figures.iter_mut().zip(values) {
                        figure.add(&format!("{algorithm}, {nodes} nodes"), count as f64, value);
                    }
                }
            }
        }
        Ok(figures)
    }

    fn by_capacity(
        &self,
        effort: Effort,
        index: usize,
        enlarge: fn(&mut v1::Topology, f64),
    ) -> Result<Figure> {
        let mut figure = self.figure(index, "times the capacity", "worst delay, ms");
        let recipe = if effort.brief { self.recipe(12, 20) } else { self.recipe(25, 200) };
        for seed in 1..=effort.seeds {
            for &factor in effort.points(&[1.0, 2.0, 3.0]) {
                let mut scenario = generate::scenario(&format!("{recipe} seed={seed}"))?;
                scenario.topology.iter_mut().for_each(|topology| enlarge(topology, factor));
                for (algorithm, score) in self.scores(effort, &wire::read_scenario(&scenario)?)? {
                    figure.add(algorithm, factor, score.objective);
                }
            }
        }
        Ok(figure)
    }

    fn scores(&self, effort: Effort, scenario: &Scenario) -> Result<Vec<(&'static str, Score)>> {
        self.algorithms
            .iter()
            .map(|&name| Ok((name, effort.solve(scenario, name)?.scores.remove(0))))
            .collect()
    }

    fn recipe(&self, nodes: usize, count: usize) -> String {
        format!("tasks nodes={nodes} count={count} protection={}", self.protection)
    }

    fn figure(&self, index: usize, x_label: &'static str, y_label: &'static str) -> Figure {
        let (name, title) = self.figures[index];
        Figure::new(name, title, x_label, y_label)
    }
}
