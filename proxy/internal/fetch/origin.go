package fetch

import (
	"context"
	"net/http"
	"time"

	"meshcache/cachestore"
	"meshcache/proxy/internal/fill"
	"meshcache/proxy/internal/message"
	"meshcache/proxy/internal/origin"
	"meshcache/proxy/internal/rfc9111"
)

func (c *Client) askOrigin(ctx context.Context, q *Query) (*Answer, error) {
	if q.Upstream != nil {
		return q.Upstream.Ask(ctx, c, q)
	}
	return c.Send(ctx, q)
}

// Send makes one request of the query's origin.
func (c *Client) Send(ctx context.Context, q *Query) (*Answer, error) {
	fields := append(make(message.Fields, 0, len(q.Fields)+len(q.ForOrigin)+2), message.Field{Name: "Host", Value: q.Host})
	fields = append(append(fields, q.Fields...), q.ForOrigin...)
	if q.Part != nil {
		fields = append(fields, message.Field{Name: "Range", Value: q.Part.Widen(cachestore.SliceSize).String()})
	}
	method, sent := http.MethodGet, time.Now()
	if q.Head {
		method = http.MethodHead
	}
	response, failure := c.Origins.Do(ctx, &origin.Request{
		Request: message.Request{Method: method, Target: q.Target, Version: "1.1", Fields: fields},
		To:      q.To, Impatient: q.Impatient, Finished: q.Finished,
	})
	if failure != nil {
		return nil, failure
	}
	a := &Answer{
		Response: rfc9111.Response{
			Target: q.Target, Status: response.Status, Fields: c.Received(response), Source: response.Source, Age: time.Since(sent),
		},
		Reason: response.Reason, Length: response.Length, Body: response.Body, From: fill.Origin,
		Unsure: response.Framing == message.UntilClose, Direct: response,
	}
	if response.Status == http.StatusSwitchingProtocols {
		response.Irregular = true // no query asks for that
	}
	return a, nil
}

// Received returns the end-to-end fields of an origin's response, and learns the date from it.
func (c *Client) Received(response *origin.Response) message.Fields {
	if date, ok := rfc9111.ParseDate(response.Fields.Get("Date")); ok {
		c.Clock.Confirm(date)
	}
	return response.Fields.EndToEnd()
}

// Irregular reports whether the answer is best passed on as it came.
func (a *Answer) Irregular() bool { return a.Direct != nil && a.Direct.Irregular }
