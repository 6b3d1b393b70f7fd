//! PlacementService.

use std::ops::Bound;
use std::sync::Arc;

use prost::Message;
use tonic::{Request, Response};

use super::deadline::{self, CancelOnDrop};
use super::filter::Filter;
use super::paging::{Page, Room};
use super::placement_watch::PlacementWatch;
use super::replies::{self, Filled};
use super::{Api, Reply, Stream, broadcast};
use crate::engine::{Event, PutOptions, Revision};
use crate::model::{Placement, Refusal, Within};
use crate::wire::server::placement_service_server::PlacementService;
use crate::wire::{self, Encoded, Encoder, v1};

const SHORT_BYTES: usize = 16 << 10;

// The numbers of the fields that hold placements.
const PUT_PLACEMENTS: u32 = 2;
const GET_PLACEMENT: u32 = 1;
const LIST_PLACEMENTS: u32 = 1;

#[tonic::async_trait]
impl PlacementService for Api {
    async fn put_demands(&self, request: Request<Encoded>) -> Reply<Encoded> {
        let (deadline, caller) = (deadline::of(&request), CancelOnDrop::default());
        let request = request.into_inner();
        // It must be read to know whether it is a write, and most are too short to be worth another thread.
        let v1::PutDemandsRequest { demands, dry_run, time_limit_ms } = match request.encoded_len() {
            ..SHORT_BYTES => request.read()?,
            _ => self.read(move |_| request.read()).await?,
        };
        let options = PutOptions {
            dry_run,
            deadline,
            time_limit: deadline::time_limit(time_limit_ms)?,
            cancel: caller.0.clone(),
        };
        let put = move |engine: &crate::engine::Engine| {
            let placed =
                engine.put(&wire::read_demands(&demands, &engine.feed().head().topology)?, &options)?;
            let Filled { encoder, count, vms } =
                replies::fill(PUT_PLACEMENTS, &placed.topology, placed.placements.iter(), &mut Room::new(0));
            let omitted = (placed.placements.len() - count) as u32;
            Ok(encoder.finish(&v1::PutDemandsResponse {
                revision: placed.revision,
                placements: Vec::new(),
                omitted,
                vms,
            }))
        };
        let reply =
            if dry_run { self.read(move |api| put(&api.engine)).await } else { self.write(put).await };
        reply.map(Response::new)
    }

    async fn remove_demands(&self, request: Request<Encoded>) -> Reply<v1::RemoveDemandsResponse> {
        let removal = self.write(move |engine| {
            let v1::RemoveDemandsRequest { ids, allow_missing } = request.get_ref().read()?;
            ids.iter()
                .enumerate()
                .try_for_each(|(index, id)| wire::read_name("", id).map(drop).within_item("ids", index))?;
            wire::distinct("ids", "", ids.iter())?;
            engine.remove(&ids, allow_missing)
        });
        Ok(Response::new(v1::RemoveDemandsResponse { revision: removal.await? }))
    }

    async fn get_placement(&self, request: Request<v1::GetPlacementRequest>) -> Reply<Encoded> {
        let (placement, head) = self.find("demand_id", &request.get_ref().demand_id)?;
        let mut encoder = Encoder::default();
        encoder.placement(GET_PLACEMENT, &head.topology, &placement);
        Ok(Response::new(encoder.finish(&())))
    }

    async fn list_placements(&self, request: Request<v1::ListPlacementsRequest>) -> Reply<Encoded> {
        let v1::ListPlacementsRequest { page_size, page_token, filter } = request.into_inner();
        let list = self.read(move |api| {
            let (filter, page) = (Filter::read(filter)?, api.listings.open(api.engine.feed(), &page_token)?);
            let mut rest = matching(&page, &filter);
            let Filled { encoder, vms, .. } =
                replies::fill(LIST_PLACEMENTS, &page.snapshot.topology, &mut rest, &mut Room::new(page_size));
            let next_page_token = api.listings.token(&page, rest.next().map(|next| &next.demand.id));
            Ok(encoder.finish(&v1::ListPlacementsResponse {
                placements: Vec::new(),
                vms,
                next_page_token,
                revision: page.snapshot.revision,
            }))
        });
        list.await.map(Response::new)
    }

    type WatchPlacementsStream = Stream<Encoded>;

    async fn watch_placements(
        &self,
        request: Request<v1::WatchPlacementsRequest>,
    ) -> Reply<Self::WatchPlacementsStream> {
        let v1::WatchPlacementsRequest { after_revision, filter } = request.into_inner();
        let subject =
            PlacementWatch { filter: Arc::new(Filter::read(filter)?), shared: self.shared_pages.clone() };
        Ok(broadcast::respond(self.watch(subject, after_revision)))
    }

    async fn get_demand(&self, request: Request<v1::GetDemandRequest>) -> Reply<v1::GetDemandResponse> {
        let (placement, head) = self.find("id", &request.get_ref().id)?;
        Ok(Response::new(v1::GetDemandResponse {
            demand: Some(wire::write_demand(&head.topology, &placement.demand)),
        }))
    }

    async fn list_demands(&self, request: Request<v1::ListDemandsRequest>) -> Reply<Encoded> {
        let v1::ListDemandsRequest { page_size, page_token, filter } = request.into_inner();
        self.answer(move |api| {
            let (filter, page) = (Filter::read(filter)?, api.listings.open(api.engine.feed(), &page_token)?);
            let mut rest = matching(&page, &filter);
            let demands = Room::new(page_size)
                .fill(rest.by_ref().map(|p| wire::write_demand(&page.snapshot.topology, &p.demand)));
            let next_page_token = api.listings.token(&page, rest.next().map(|next| &next.demand.id));
            Ok(v1::ListDemandsResponse { demands, next_page_token, revision: page.snapshot.revision })
        })
        .await
    }

    async fn list_vms(&self, request: Request<v1::ListVmsRequest>) -> Reply<Encoded> {
        let v1::ListVmsRequest { page_size, page_token } = request.into_inner();
        self.answer(move |api| {
            let page = api.listings.open(api.engine.feed(), &page_token)?;
            let offset = page.offset()?;
            let mut rest = page.snapshot.ledger.vms().skip(offset);
            let vms = Room::new(page_size)
                .fill(rest.by_ref().map(|vm| wire::write_vm(&page.snapshot.topology, vm)));
            let next_page_token = api.listings.token(&page, rest.next().map(|_| offset + vms.len()));
            Ok(v1::ListVmsResponse { vms, next_page_token, revision: page.snapshot.revision })
        })
        .await
    }

    async fn get_policy(&self, _: Request<v1::GetPolicyRequest>) -> Reply<v1::GetPolicyResponse> {
        let head = self.engine.feed().head();
        Ok(Response::new(v1::GetPolicyResponse {
            policy: Some(wire::write_policy(&head.policy)),
            revision: head.number,
        }))
    }

    async fn set_policy(&self, request: Request<v1::SetPolicyRequest>) -> Reply<v1::SetPolicyResponse> {
        let absent = || Refusal::invalid("policy", "it is absent; for the defaults, give an empty one");
        let policy =
            wire::read_policy(request.get_ref().policy.as_ref().ok_or_else(absent)?).within("policy")?;
        let applied = self.write(move |engine| engine.apply(&Event::Policy(Arc::new(policy)))).await?;
        Ok(Response::new(v1::SetPolicyResponse { revision: applied.number }))
    }

    async fn explain(&self, request: Request<v1::ExplainRequest>) -> Reply<v1::ExplainResponse> {
        self.answer_explain(request.into_inner()).await.map(Response::new)
    }

    type SolveStream = Stream<Encoded>;

    async fn solve(&self, request: Request<Encoded>) -> Reply<Self::SolveStream> {
        self.start_solve(request).await.map(Response::new)
    }
}

impl Api {
    /// One demand's placement, with a revision whose topology names all that is in it.
    pub(super) fn find(&self, field: &str, id: &str) -> Result<(Arc<Placement>, Arc<Revision>), Refusal> {
        let (mut found, head) = self.engine.feed().get(std::iter::once(id));
        let missing =
            || wire::read_name(field, id).err().unwrap_or_else(|| Refusal::unknown(field, "demand", id));
        Ok((found.pop().flatten().ok_or_else(missing)?, head))
    }
}

/// The placements of a page and all later ones.
fn matching<'a>(page: &'a Page, filter: &'a Filter) -> impl Iterator<Item = &'a Arc<Placement>> {
    let rest =
        page.snapshot.placements.range::<_, str>((Bound::Included(page.cursor.as_str()), Bound::Unbounded));
    rest.map(|(_, placement)| placement)
        .filter(|placement| filter.matches(&page.snapshot.topology, placement))
}
