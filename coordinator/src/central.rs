//! Central control: one solve over every microgrid's model.

use std::sync::Arc;
use std::sync::mpsc::RecvTimeoutError;
use std::time::Duration;

use anyhow::anyhow;
use mmgsim_opf::{Horizon, PccModel, PlanError, plan_centrally};
use mmgsim_proto::v1;
use mmgsim_results::PlanStatus;
use mmgsim_solver::{Bounds, Limits, relax};

use crate::hub::Halt;
use crate::planner::{Decision, Planner, Prepared};

impl Planner<'_> {
    pub(crate) fn decide_centrally(
        &mut self,
        horizon: Horizon,
        prepared: &mut [Option<Prepared>],
    ) -> Result<Result<Decision, PlanError>, Halt> {
        let pcc = |(member, prepared): (usize, &mut Option<Prepared>)| {
            prepared
                .as_mut()
                .and_then(|prepared| prepared.model.take())
                .unwrap_or_else(|| PccModel::fixed(&self.expected_kva(member)))
        };
        let pccs: Arc<[PccModel]> = prepared.iter_mut().enumerate().map(pcc).collect();
        let nodes = self.setting.part.settings.control.nodes.unwrap_or_else(|| PccModel::usual_nodes(&pccs));
        let limits = Limits { gap: self.setting.begin.gap, gap_base: None, nodes, deadline: self.deadline() };
        let (earlier, (sender, receiver)) = (self.earlier.clone(), std::sync::mpsc::channel());
        // On a thread of its own, so that the run can be stopped in the middle of a long solve.
        let solved_pccs = pccs.clone();
        std::thread::spawn(move || sender.send(plan_centrally(&horizon, &solved_pccs, &earlier, limits)).ok());
        let plan = loop {
            match receiver.recv_timeout(Duration::from_millis(50)) {
                Ok(plan) => break plan,
                Err(RecvTimeoutError::Timeout) => self.hub.check_stop()?,
                Err(RecvTimeoutError::Disconnected) => return Err(anyhow!("the optimiser crashed").into()),
            }
        };
        // The feeder's limits are soft, so only one agent's own model can leave the whole without an answer.
        if plan.is_err()
            && let Some(member) = pccs.iter().position(|pcc| relax(&pcc.model, &Bounds::default()).is_err())
        {
            return Err(self.hub.reject(member, "its model has no solution".into()));
        }
        Ok(plan.map(|plan| {
            let adoption = |(values, prepared): (Vec<f64>, &Option<Prepared>)| {
                prepared.as_ref().map(|_| v1::Adopt { values, ..Default::default() })
            };
            Decision {
                status: if plan.agrees_with_ac {
                    v1::SolveStatus::from(plan.status).into()
                } else {
                    PlanStatus::NotConverged
                },
                gap: Some(plan.gap),
                steps: plan.steps,
                is_isolated: Vec::new(),
                adoptions: plan.values.into_iter().zip(&*prepared).map(adoption).collect(),
            }
        }))
    }
}
