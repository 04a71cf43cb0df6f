package agent

import (
	"cmp"
	"context"
	"errors"
	"net"
	"net/netip"
	"slices"
	"sync"

	"meshcache/agent/internal/api"
	"meshcache/agent/internal/standing"
	"meshcache/agent/internal/warm"
	"meshcache/mesh"
)

const (
	maxWarmJobs  = 4 // at once
	maxPastWarms = 4
)

var errBusyWarming = errors.New("four warms are running on this AP; wait for one to end")

// warming is the jobs on this AP, and the warms that stand.
type warming struct {
	ctx    context.Context // of jobs that nobody waits for
	keeper *standing.Keeper

	mu   sync.Mutex
	jobs []*warm.Job
	past []api.WarmReport // the newest first
}

func (a *agent) prepareWarming(ctx context.Context) {
	a.warming.ctx = ctx
	a.warming.keeper = standing.New(standing.Host{
		Cache: a.proxy, Disk: a.pinDisk, Members: a.selfAndMembers, Confer: a.confer, Repeat: a.repeatWarm, Tick: tickInterval, Log: a.log,
	})
}

func (a *agent) pinDisk() (dir string, pinned int64) {
	if stored := a.store.Stats(); stored.OnDisk {
		return a.storage.dir(), stored.Pinned
	}
	return "", 0
}

func (a *agent) selfAndMembers() (mesh.ID, []mesh.Member) {
	if link := a.mesh.Load(); link != nil {
		return link.node.ID(), link.node.Members()
	}
	return 0, a.members()
}

func (a *agent) otherMembers() []mesh.Member {
	self, all := a.selfAndMembers()
	return slices.DeleteFunc(all, func(m mesh.Member) bool { return m.ID == self })
}

func (a *agent) confer(ctx context.Context, to mesh.ID, talk func(net.Conn) error) error {
	if link := a.mesh.Load(); link != nil {
		return link.confer(ctx, to, warmsTopic, talk)
	}
	return errors.New("the mesh is off")
}

// warmVenue takes other APs to pin the same share as this one, and as much so far.
func (a *agent) warmVenue(ctx context.Context, request *api.WarmJob) warm.Venue {
	c, stored, share := a.config.Load(), a.store.Stats(), 1.0
	if request.Pin {
		share = c.PinShare
	}
	smallest := api.WarmRoom{Bytes: stored.Limit, AP: c.Name}
	if request.DryRun && request.All {
		for _, n := range a.venue(ctx).Nodes {
			if n.Up && n.Figures != nil && int64(n.Figures.StoreLimit) < smallest.Bytes {
				smallest = api.WarmRoom{Bytes: int64(n.Figures.StoreLimit), AP: n.Name}
			}
		}
	}
	limit := int64(share * float64(smallest.Bytes))
	return warm.Venue{
		Proxy: a.proxy, Sites: c.Sites, Dir: a.storage.dir(), Others: a.otherMembers,
		Limit: limit, Room: api.WarmRoom{Bytes: max(limit-stored.Pinned, 0), AP: smallest.AP},
	}
}

// openWarm returns a job that must be given to runWarm or closeWarm.
func (a *agent) openWarm(ctx context.Context, request api.WarmJob, client netip.Addr) (*warm.Job, error) {
	job, err := warm.NewJob(request, client, a.warmVenue(ctx, &request))
	if err != nil {
		return nil, err
	}
	w := &a.warming
	w.mu.Lock()
	defer w.mu.Unlock()
	if len(w.jobs) == maxWarmJobs {
		job.Close()
		return nil, errBusyWarming
	}
	w.jobs = append(w.jobs, job)
	return job, nil
}

func (a *agent) closeWarm(job *warm.Job, report api.WarmReport) {
	job.Close()
	w := &a.warming
	w.mu.Lock()
	defer w.mu.Unlock()
	w.jobs = slices.DeleteFunc(w.jobs, func(j *warm.Job) bool { return j == job })
	const shown = 10
	report.Finished, report.Failed = true, append([]api.WarmFailure{}, report.Failed[:min(len(report.Failed), shown)]...)
	w.past = slices.DeleteFunc(w.past, func(r api.WarmReport) bool { return r.Source == report.Source })
	w.past = slices.Insert(w.past[:min(len(w.past), maxPastWarms-1)], 0, report)
}

// runWarm makes a job stand if it is to. repeats may be nil.
func (a *agent) runWarm(ctx context.Context, job *warm.Job, trusted bool, repeats *standing.Warm) api.WarmReport {
	report := job.Run(ctx)
	if job.Stands() && report.Warmed > 0 && ctx.Err() == nil {
		outcome := standing.Outcome{Job: job.WarmJob, Trusted: trusted, Repeats: repeats}
		outcome.Files, outcome.Complete = job.Files()
		id, err := a.warming.keeper.Publish(ctx, outcome)
		report.Standing = id
		if err != nil {
			report.Advice = append(report.Advice, warm.NotStanding(err))
		}
	}
	a.log.Info("warmed", "source", report.Source, "urls", report.Warmed, "failed", report.Failures, "problem", cmp.Or(report.Error, "none"))
	a.closeWarm(job, report)
	return report
}

func (a *agent) repeatWarm(ctx context.Context, w standing.Warm, listed func(func(warm.File) bool) error) {
	job, err := a.openWarm(ctx, w.Job, w.Client())
	if err == nil && w.Job.List != "" {
		if err = listed(job.Add); err != nil {
			a.closeWarm(job, api.WarmReport{Source: w.Job.List, Error: err.Error()})
		}
	}
	if err != nil {
		a.log.Warn("a warm was not repeated", "id", w.ID, "reason", err)
		return
	}
	a.runWarm(ctx, job, w.Trusted, &w)
}

func (w *warming) reports() []api.WarmReport {
	w.mu.Lock()
	defer w.mu.Unlock()
	reports := []api.WarmReport{}
	for _, job := range w.jobs {
		reports = append(reports, job.Progress())
	}
	return append(reports, w.past...)
}
