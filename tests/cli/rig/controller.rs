//! A user's controller on loopback, which answers as a test tells it and keeps what it was told.

use std::net::TcpListener;
use std::sync::{Arc, Mutex};

use mmgsim_proto::controller::v1::controller_server::{Controller, ControllerServer};
use mmgsim_proto::controller::v1::{Action, Finished, Observation};
use mmgsim_proto::{Credentials, Silence, transport};
use tonic::service::Routes;
use tonic::{Request, Response, Status};

type Act = dyn Fn(&Observation) -> Result<Action, Status> + Send + Sync;

pub struct Served {
    pub address: String,
    seen: Arc<Mutex<Vec<Observation>>>,
    _runtime: tokio::runtime::Runtime,
}

struct Service {
    act: Box<Act>,
    seen: Arc<Mutex<Vec<Observation>>>,
}

#[tonic::async_trait]
impl Controller for Service {
    async fn act(&self, request: Request<Observation>) -> Result<Response<Action>, Status> {
        self.seen.lock().unwrap().push(request.get_ref().clone());
        tokio::task::block_in_place(|| (self.act)(request.get_ref())).map(Response::new)
    }

    async fn finish(&self, _: Request<Observation>) -> Result<Response<Finished>, Status> {
        Err(Status::unimplemented(""))
    }
}

impl Served {
    pub fn new(act: impl Fn(&Observation) -> Result<Action, Status> + Send + Sync + 'static) -> Self {
        Self::with_keys(None, act)
    }

    pub fn with_keys(
        keys: Option<&Credentials>,
        act: impl Fn(&Observation) -> Result<Action, Status> + Send + Sync + 'static,
    ) -> Self {
        let (runtime, socket) = (transport::runtime().unwrap(), TcpListener::bind("127.0.0.1:0").unwrap());
        let (address, seen) = (socket.local_addr().unwrap().to_string(), Arc::<Mutex<_>>::default());
        let service = ControllerServer::new(Service { act: Box::new(act), seen: seen.clone() });
        transport::serve(&runtime, socket, keys, Silence::new(None), Routes::new(service)).unwrap();
        Self { address, seen, _runtime: runtime }
    }

    /// The observations since the last call, without the run's id, which is drawn at random.
    pub fn take_seen(&self) -> Vec<Observation> {
        let seen = std::mem::take(&mut *self.seen.lock().unwrap());
        seen.into_iter().map(|observation| Observation { run_id: String::new(), ..observation }).collect()
    }
}

pub fn giving(set_points: &[(&str, f64)]) -> Action {
    Action { p_kw: set_points.iter().map(|&(name, kw)| (name.to_owned(), kw)).collect(), ..Action::default() }
}
