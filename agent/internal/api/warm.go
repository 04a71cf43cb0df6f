package api

// A Warm is the body of POST /api/v1/warm.
type Warm struct {
	URL    string `json:"url"`
	Copies int    `json:"copies,omitempty"` // in the mesh, this AP's among them; default 1
	All    bool   `json:"all,omitempty"`    // a copy on every AP that is up
	Pin    bool   `json:"pin,omitempty"`
	Rate   int64  `json:"rate,omitempty"` // bytes a second over the uplink; default no limit
}

// A Warming is one line of the answer to a [Warm]. The last has Finished set.
type Warming struct {
	Done     int64  `json:"done"`
	Size     int64  `json:"size"` // -1 while unknown
	Uplink   int64  `json:"uplink"`
	Copies   int    `json:"copies"`
	Held     bool   `json:"held,omitempty"` // this AP had it all already
	Finished bool   `json:"finished,omitempty"`
	Error    string `json:"error,omitempty"`
}
