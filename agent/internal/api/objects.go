package api

// Objects is the body of GET /api/v1/objects and /api/v1/victims.
type Objects struct {
	Matched int      `json:"matched"`
	Bytes   int64    `json:"matched_bytes"` // that they take in the store
	Objects []Object `json:"objects"`
}

// An Object is the newest variant of a stored URL.
type Object struct {
	URL         string `json:"url"`
	Size        int64  `json:"size"`
	Stored      int64  `json:"stored_bytes"`
	Status      int    `json:"status"`
	ContentType string `json:"content_type"`
	Age         int64  `json:"age_seconds"`
	TTL         int64  `json:"ttl_seconds"`
	Fresh       bool   `json:"fresh"`
	Local       uint32 `json:"local"`
	External    uint32 `json:"external"`
	Pinned      bool   `json:"pinned"`
}

// A Purge is the body of POST /api/v1/purge. Exactly one field is set.
type Purge struct {
	URL    string `json:"url,omitempty"`
	Prefix string `json:"prefix,omitempty"`
	All    bool   `json:"all,omitempty"`
}

// Purged is the answer to a [Purge].
type Purged struct {
	Objects   int      `json:"purged"`    // on the node that was asked
	Confirmed int      `json:"confirmed"` // other nodes that have done it
	Pending   []string `json:"pending"`   // the names of those that will
}

// A Session is the body of GET /api/v1/session: what the caller may do.
type Session struct {
	Read     bool `json:"read"`
	Change   bool `json:"change"`
	TokenSet bool `json:"token_set"`
}

// A Login is the body of POST /api/v1/session.
type Login struct {
	Token string `json:"token"`
}
