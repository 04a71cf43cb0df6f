package mirror

import (
	"context"
	"sync"
	"time"

	"meshcache/proxy/internal/fetch"
)

const maxMemos = 128

// A memo is a short text from the registry, which a crowd asks for once.
type memo struct {
	mu      sync.Mutex
	text    string
	expires time.Time
	pending chan struct{} // while somebody is asking
}

// A learner returns a memo's text and how long that holds, or else the answer or error that prevented it.
type learner func() (string, time.Duration, *fetch.Answer, error)

// current returns the text, or "" if there is none or it has expired.
func (m *memo) current() string {
	m.mu.Lock()
	defer m.mu.Unlock()
	if time.Now().After(m.expires) {
		return ""
	}
	return m.text
}

// get returns a text other than spoilt. It waits for one other asker at most,
// so that a crowd does not fail in single file.
func (m *memo) get(ctx context.Context, spoilt string, learn learner) (string, *fetch.Answer, error) {
	m.mu.Lock()
	pending := m.pending
	if pending == nil {
		m.pending = make(chan struct{})
		defer m.release()
	}
	m.mu.Unlock()
	if text := m.current(); text != "" && text != spoilt {
		return text, nil, nil
	}
	if pending != nil {
		select {
		case <-pending:
		case <-ctx.Done():
			return "", nil, ctx.Err()
		}
		if text := m.current(); text != "" && text != spoilt {
			return text, nil, nil
		}
	}
	text, life, refusal, err := learn()
	if refusal == nil && err == nil {
		m.mu.Lock()
		defer m.mu.Unlock()
		m.text, m.expires = text, time.Now().Add(life)
	}
	return text, refusal, err
}

func (m *memo) release() {
	m.mu.Lock()
	defer m.mu.Unlock()
	close(m.pending)
	m.pending = nil
}

// memos are by name. When there are too many, all are learnt afresh.
type memos struct {
	mu     sync.Mutex
	byName map[string]*memo
}

func (ms *memos) of(name string) *memo {
	ms.mu.Lock()
	defer ms.mu.Unlock()
	if ms.byName[name] == nil {
		if ms.byName == nil || len(ms.byName) == maxMemos {
			ms.byName = map[string]*memo{}
		}
		ms.byName[name] = new(memo)
	}
	return ms.byName[name]
}
