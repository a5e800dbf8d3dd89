package chain

import (
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"time"
)

// Failure is why the gateway answers in the upstream's place. Any other error is a 500.
type Failure struct {
	Status int
	// Cause is shown to the client if Status is below 500, and logged otherwise.
	Cause error
	// Filter is the name of the filter that failed, if one did.
	Filter string
	// Sent reports that some of the request may have reached an upstream.
	Sent bool
	// Header, if not nil, has fields for the error reply, such as Retry-After.
	Header *Header
}

// Fail returns an error that ends the request with the given status.
func Fail(status int, cause error) error { return &Failure{Status: status, Cause: cause} }

func (f *Failure) Error() string {
	if f.Cause == nil {
		return http.StatusText(f.Status)
	}
	return f.Cause.Error()
}

func (f *Failure) Unwrap() error { return f.Cause }

// Panic is the cause of a failure that was a panic.
type Panic struct {
	Value any
	Stack []byte
}

func (p *Panic) Error() string { return fmt.Sprintf("panic: %v\n%s", p.Value, p.Stack) }

// Refuse records a failure and makes the built-in error reply. Filters return the error instead.
func (x *Exchange) Refuse(err error) {
	failure := Failure{Status: http.StatusInternalServerError, Cause: err}
	if known, ok := errors.AsType[*Failure](err); ok {
		failure = *known // a copy, since errors may be shared between requests
	}
	if failure.Status < 400 || failure.Status > 599 {
		failure.Status = http.StatusInternalServerError
	}
	x.Failure = &failure
	x.errorReply()
}

const timestampLayout = "2006-01-02T15:04:05.000-07:00"

// errorReply answers with the JSON of Spring Boot's error page.
func (x *Exchange) errorReply() {
	reply := struct {
		Timestamp string `json:"timestamp"`
		Path      string `json:"path"`
		Status    int    `json:"status"`
		Error     string `json:"error"`
		Message   string `json:"message,omitempty"`
		RequestID string `json:"requestId"`
	}{
		Timestamp: time.Now().UTC().Format(timestampLayout),
		Path:      string(x.Request.OriginalPath),
		Status:    x.Failure.Status,
		Error:     http.StatusText(x.Failure.Status),
		Message:   x.Failure.Message(),
		RequestID: string(x.ID()),
	}
	body, _ := json.Marshal(reply) // strings and a number cannot fail
	x.Respond(reply.Status, body)
	x.Response.Header.Add("Content-Type", []byte("application/json"))
}

// addFailureHeader comes after whatever makes the error reply.
func (x *Exchange) addFailureHeader() {
	own := x.Failure.Header
	if own == nil {
		return
	}
	for i := range own.Len() {
		x.Response.Header.Del(string(own.Name(i)))
	}
	for i := range own.Len() {
		x.Response.Header.AddLines(own.Line(i))
	}
}

// Message is what the client may be told of the cause. The cause of a 5xx may name an upstream.
func (f *Failure) Message() string {
	if f.Status >= 500 || f.Cause == nil {
		return ""
	}
	return f.Cause.Error()
}
