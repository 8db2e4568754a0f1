//! Which runs a sweep holds: built-in controls, and the user's own methods.

use std::path::Path;

use mmgsim_input::{Problem, Problems};
use mmgsim_proto::ServiceOptions;
use mmgsim_report::sweep::SweptRun;
use mmgsim_results::RunName;

use crate::commands::controller_flags::ControllerFlags;
use crate::commands::coordinator_flags::CoordinatorFlags;
use crate::commands::flags::{modes, one_of};
use crate::commands::forecaster_flags::ForecasterFlags;
use crate::{Control, Foresight, RunOptions, Study};

const HEADING: &str = "Your own methods";

#[derive(clap::Args)]
pub(super) struct MethodFlags {
    /// Who decides
    #[arg(long, value_delimiter = ',', default_value = "central", value_parser = one_of::<Control>(Control::ALL_WORDS))]
    pub control: Vec<Control>,
    /// What the controllers know
    #[arg(long, value_delimiter = ',', default_value = "perfect", value_parser = one_of::<Foresight>(Foresight::WORDS))]
    foresight: Vec<Foresight>,
    /// What to call this sweep's one method, in place of its control
    #[arg(long, help_heading = HEADING)]
    name: Option<RunName>,
    /// Add the points that an earlier sweep with this --name left in the folder. Repeat it for more
    #[arg(long, value_name = "NAME", help_heading = HEADING)]
    include: Vec<RunName>,
    /// Keep the finished points of your own methods too. Otherwise they are run again, as your code may have changed
    #[arg(long, help_heading = HEADING)]
    resume: bool,
    #[command(flatten)]
    coordinators: CoordinatorFlags,
    #[command(flatten)]
    controllers: ControllerFlags,
    #[command(flatten)]
    forecasters: ForecasterFlags,
}

impl MethodFlags {
    /// The runs that this command makes, each with the user's coordinator if it has one.
    pub(super) fn made_runs(&self, study: &Path) -> Result<Vec<(SweptRun, Option<ServiceOptions>)>, Problems> {
        let coordinators = self.coordinators.all(study)?;
        let controls = Vec::from_iter(self.control.iter().copied().chain(coordinators.first().map(|_| Control::Own)));
        let mut runs = Vec::new();
        for (control, foresight) in modes(None, &controls, &self.foresight) {
            let run =
                |name: Option<&RunName>| SweptRun { control, name: self.name.as_ref().or(name).cloned(), foresight };
            if control == Control::Own && !coordinators.is_empty() {
                runs.extend(coordinators.iter().map(|own| (run(own.name.as_ref()), Some(own.options.clone()))));
            } else {
                RunOptions { control, ..RunOptions::default() }.check_coordinator(study)?;
                runs.push((run(None), None));
            }
        }
        Ok(runs)
    }

    /// The runs that are `made`, and then those that are included.
    pub(super) fn all_runs(
        &self,
        study: &Path,
        made: impl Iterator<Item = SweptRun>,
    ) -> Result<Vec<SweptRun>, Problems> {
        let mut runs = Vec::from_iter(made);
        for (control, foresight) in modes(None, &[Control::Own], &self.foresight) {
            runs.extend(self.include.iter().map(|name| SweptRun { control, name: Some(name.clone()), foresight }));
        }
        // Some file systems take no notice of case.
        let labels: Vec<String> = runs.iter().map(|run| run.label().to_lowercase()).collect();
        match (0..runs.len()).find(|&place| labels[..place].contains(&labels[place])) {
            Some(place) => {
                let problem =
                    Problem::new(study, format!("two of the sweep's runs are called {}", runs[place].label()));
                Err(problem
                    .help("--name is for a sweep with one --control, and each method needs a name of its own")
                    .into())
            }
            None => Ok(runs),
        }
    }

    /// Adds the user's controllers and forecasters to the `options` that all points share.
    pub(super) fn options(&self, study: &Study, options: RunOptions) -> anyhow::Result<RunOptions> {
        let (controllers, forecasters) = (self.controllers.options(study)?, self.forecasters.for_study(study)?);
        let options = RunOptions { controllers, forecasters, resume: self.resume, ..options };
        if options.calls_users_code() && self.name.is_none() {
            let problem =
                Problem::new(&study.file, "points with your own code would be taken for the built-in control's");
            return Err(Problems::from(problem.help("give the method a --name")).into());
        }
        Ok(options)
    }
}
