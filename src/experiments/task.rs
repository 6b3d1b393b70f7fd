//! Yang et al.: acceptance, worst delay and running time as tasks are added, and as capacity is.

use anyhow::Result;

use super::{Effort, Figure};
use crate::wire::v1;
use crate::{generate, wire};

const COUNTS: [usize; 5] = [100, 200, 300, 400, 500];
const BRIEF_COUNTS: [usize; 2] = [10, 20];
const DELAY: &str = "worst delay, ms";

/// One of the paper's two problems.
struct Study {
    protection: &'static str,
    algorithms: &'static [&'static str],
    acceptance: Heading,
    delay: Heading,
    time: Heading,
    delay_by_cpu: Heading,
    delay_by_bandwidth: Heading,
}

/// A figure's name and title.
type Heading = (&'static str, &'static str);

const STUDIES: [Study; 2] = [
    Study {
        protection: "none",
        algorithms: &["auto", "exact", "rrta", "ctc-all", "random"],
        acceptance: ("acceptance", "Tasks admitted (Fig. 2)"),
        delay: ("delay", "Worst delay of tasks (Fig. 3)"),
        time: ("time", "Time to plan tasks (Fig. 4)"),
        delay_by_cpu: ("delay-by-cpu", "Worst delay with larger hosts (Fig. 8)"),
        delay_by_bandwidth: ("delay-by-bandwidth", "Worst delay with larger links (Fig. 10)"),
    },
    Study {
        protection: "dedicated",
        algorithms: &["auto", "ssta", "ctc-all", "random"],
        acceptance: ("protected-acceptance", "Protected tasks admitted (Fig. 5)"),
        delay: ("protected-delay", "Worst delay of protected tasks (Fig. 6)"),
        time: ("protected-time", "Time to plan protected tasks (Fig. 7)"),
        delay_by_cpu: ("protected-delay-by-cpu", "Worst protected delay with larger hosts (Fig. 9)"),
        delay_by_bandwidth: (
            "protected-delay-by-bandwidth",
            "Worst protected delay with larger links (Fig. 11)",
        ),
    },
];

pub(super) fn figures(effort: Effort) -> Result<Vec<Figure>> {
    let mut figures = Vec::new();
    for study in &STUDIES {
        figures.extend(study.by_load(effort)?);
        figures.push(study.by_capacity(effort, study.delay_by_cpu, enlarge_hosts)?);
        figures.push(study.by_capacity(effort, study.delay_by_bandwidth, enlarge_links)?);
    }
    Ok(figures)
}

fn enlarge_hosts(topology: &mut v1::Topology, factor: f64) {
    topology.nodes.iter_mut().flat_map(|node| &mut node.compute).for_each(|host| host.cpu *= factor);
}

fn enlarge_links(topology: &mut v1::Topology, factor: f64) {
    topology.links.iter_mut().flat_map(|link| &mut link.capacity_mbps).for_each(|rate| *rate *= factor);
}

impl Study {
    fn by_load(&self, effort: Effort) -> Result<[Figure; 3]> {
        let figure = |(name, title): Heading, y_label| Figure::new(name, title, "tasks", y_label);
        let mut figures = [
            figure(self.acceptance, "share admitted"),
            figure(self.delay, DELAY),
            figure(self.time, "time, ms").logarithmic(),
        ];
        let (sizes, counts): (&[usize], &[usize]) =
            if effort.brief { (&[12], &BRIEF_COUNTS) } else { (&[25, 40], &COUNTS) };
        for (nodes, &count) in sizes.iter().flat_map(|&nodes| counts.iter().map(move |count| (nodes, count)))
        {
            for scenario in effort.scenarios(&self.recipe(nodes, count))? {
                for algorithm in self.algorithms {
                    let score = effort.score(&scenario, algorithm)?;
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
        (name, title): Heading,
        enlarge: fn(&mut v1::Topology, f64),
    ) -> Result<Figure> {
        let mut figure = Figure::new(name, title, "times the capacity", DELAY);
        let recipe = if effort.brief { self.recipe(12, 20) } else { self.recipe(25, 200) };
        for seed in 1..=effort.seeds {
            for &factor in effort.points(&[1.0, 2.0, 3.0]) {
                let mut scenario = generate::scenario(&format!("{recipe} seed={seed}"))?;
                scenario.topology.iter_mut().for_each(|topology| enlarge(topology, factor));
                let scenario = wire::read_scenario(&scenario)?;
                for algorithm in self.algorithms {
                    figure.add(algorithm, factor, effort.score(&scenario, algorithm)?.objective);
                }
            }
        }
        Ok(figure)
    }

    fn recipe(&self, nodes: usize, count: usize) -> String {
        format!("tasks nodes={nodes} count={count} protection={}", self.protection)
    }
}
