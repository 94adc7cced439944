import type { Assignment } from '../dispatcher.js';
import type { Fleet } from './fleet.js';
import type { Announcement, Roster } from './messages.js';

interface Routes {
  starts: { assignment: Assignment; worker: Announcement }[];
  prefetch: Roster['prefetch'];
}

/** Deals the waiting variants out, best first: to a free lane, or else as the next source for a busy worker to fetch. */
export function route(assignments: readonly Assignment[], fleet: Fleet): Routes {
  const jobsInLanes = new Map(fleet.workers.map((worker) => [worker, occupantsOf(worker, assignments)]));
  const jobsOn = (worker: Announcement): number[] => jobsInLanes.get(worker) ?? [];
  const routes: Routes = { starts: [], prefetch: {} };

  for (const assignment of assignments.filter((it) => !it.attempt)) {
    const { jobId, order } = assignment;
    const suitable = fleet.suitableFor(assignment);
    // A checkpoint or a finished quant is worth waiting for.
    const partner = routes.starts.find((it) => it.assignment.jobId === jobId && it.assignment.order.sharesWork);
    const keeperName = assignment.worker ?? (order.sharesWork ? partner?.worker.name : undefined);
    const keeper = suitable.find(({ name }) => name === keeperName);
    const lacksSource = (worker: Announcement): number => Number(!worker.workKeys.includes(order.workKey));
    const candidates = keeper
      ? [keeper]
      : suitable.sort((a, b) => lacksSource(a) - lacksSource(b) || jobsOn(a).length - jobsOn(b).length);

    // On one machine a job's variants share a folder, so they take turns.
    const free = candidates.find((it) => jobsOn(it).length < it.lanes && !jobsOn(it).includes(jobId));
    const next = candidates.find(({ name }) => !Object.hasOwn(routes.prefetch, name));
    if (free) {
      jobsOn(free).push(jobId);
      routes.starts.push({ assignment, worker: free });
    } else if (next) routes.prefetch[next.name] = order;
  }
  return routes;
}

function occupantsOf({ session, runs }: Announcement, assignments: readonly Assignment[]): number[] {
  return assignments
    .filter(
      ({ attempt }) =>
        attempt?.session === session && !runs.some((it) => it.attemptId === attempt.id && it.hasLeftLane),
    )
    .map(({ jobId }) => jobId);
}
