package api

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
)

// A Failure is the body of an answer that is not a 200.
type Failure struct {
	Status int    `json:"-"`
	Reason string `json:"error"`
}

func (f *Failure) Error() string { return f.Reason }

// Reply answers with a body.
func Reply[T any](w http.ResponseWriter, body T) { reply(w, http.StatusOK, body) }

// Fail answers with a [Failure].
func Fail(w http.ResponseWriter, status int, reason string) {
	reply(w, status, Failure{Reason: reason})
}

func reply[T any](w http.ResponseWriter, status int, body T) {
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(body) // the caller has gone
}

// Receive reads a request's body of at most limit bytes. If it reports false, it
// has answered. An unknown field is refused, since it may be a misspelt one.
func Receive[T any](w http.ResponseWriter, r *http.Request, limit int64) (body T, ok bool) {
	decoder := json.NewDecoder(http.MaxBytesReader(w, r.Body, limit))
	decoder.DisallowUnknownFields()
	err := decoder.Decode(&body)
	if err == nil {
		if _, err = decoder.Token(); errors.Is(err, io.EOF) {
			return body, true
		} else if err == nil {
			err = errors.New("more follows the first value")
		}
	}
	if _, large := errors.AsType[*http.MaxBytesError](err); large {
		Fail(w, http.StatusRequestEntityTooLarge, fmt.Sprintf("the body is over %d bytes", limit))
	} else {
		Fail(w, http.StatusBadRequest, fmt.Sprintf("the body is not the JSON that %s takes: %v", r.URL.Path, err))
	}
	return body, false
}
