package agent

import (
	"time"

	"meshcache/ndnshim"
	"meshcache/proxy"
	"meshcache/proxy/intercept"
)

// statusReport is the body of GET /api/v1/status. Its names are published.
type statusReport struct {
	Name        string `json:"name"`
	Version     string `json:"version"`
	Uptime      int64  `json:"uptime_seconds"`
	ReloadError string `json:"reload_error,omitempty"`
	Requests    struct {
		Hit   uint64 `json:"hit"`
		Peer  uint64 `json:"peer"`
		Miss  uint64 `json:"miss"`
		Pass  uint64 `json:"pass"`
		Error uint64 `json:"error"`
	} `json:"requests"`
	Bytes struct {
		Uplink uint64 `json:"uplink"`
	} `json:"bytes"`
	Store struct {
		Objects int    `json:"objects"`
		Bytes   int64  `json:"bytes"`
		OnDisk  bool   `json:"on_disk"`
		Problem string `json:"problem"`
	} `json:"store"`
	Mesh struct {
		Members []memberReport `json:"members"`
	} `json:"mesh"`
	Intercept *intercept.Status `json:"intercept,omitempty"`
	NDN       *ndnshim.Status   `json:"ndn,omitempty"`
}

type memberReport struct {
	Name string `json:"name"`
	Hops int    `json:"hops"`
}

func (a *agent) status() statusReport {
	r := statusReport{Name: a.config.Load().Name, Version: Version(), Uptime: int64(time.Since(a.started).Seconds())}
	if problem := a.reloadError.Load(); problem != nil {
		r.ReloadError = *problem
	}
	served, stored := a.proxy.Stats(), a.store.Stats()
	n := served.Requests
	r.Requests.Hit, r.Requests.Peer, r.Requests.Miss = n[proxy.Hit], n[proxy.Peer], n[proxy.Miss]
	r.Requests.Pass, r.Requests.Error, r.Bytes.Uplink = n[proxy.Pass], n[proxy.Failed], served.UplinkBytes
	r.Store.Objects, r.Store.Bytes, r.Store.OnDisk, r.Store.Problem = stored.Objects, stored.Bytes, stored.OnDisk, stored.Problem
	if link := a.mesh.Load(); link == nil {
		r.Mesh.Members = []memberReport{{Name: r.Name}}
	} else {
		for _, m := range link.node.Members() {
			if m.Up {
				r.Mesh.Members = append(r.Mesh.Members, memberReport{m.Name, m.Hops})
			}
		}
	}
	if i := a.interceptor.Load(); i != nil {
		r.Intercept = new(i.Status())
	}
	if shim := a.ndn.shim.Load(); shim != nil {
		r.NDN = new(shim.Status())
	}
	return r
}
