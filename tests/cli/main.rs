//! Drives the real binary in scratch folders.

mod bad_peers;
mod closed_loop;
mod deployment;
mod energy;
mod envelopes;
mod ev;
mod first_run;
mod first_study;
mod flow;
mod forecast_tables;
mod hard_days;
mod hosting;
mod interruptions;
mod learned;
#[cfg(target_os = "linux")]
mod limits;
mod link_faults;
#[cfg(target_os = "linux")]
mod local_run;
mod long_jobs;
mod manual;
mod margins;
mod mixed;
#[cfg(target_os = "linux")]
mod namespaces;
mod opendss_days;
mod opendss_switching;
mod out_folder;
mod own_controller;
mod owners;
mod peer;
mod privacy;
mod promises;
mod provenance;
mod python_agent;
mod ratings;
mod real_faults;
mod regions;
mod regulators;
mod released;
mod reliability;
mod report;
mod rig;
mod series;
mod size;
mod slow_links;
#[cfg(target_os = "linux")]
mod slurm;
mod solver_counts;
mod statuses;
mod storm_example;
mod study_files;
mod support;
mod sweep;
mod switching;
mod unbalanced;
mod utility_rates;
mod validation;
mod watching;
