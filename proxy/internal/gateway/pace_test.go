package gateway

import (
	"bytes"
	"crypto/tls"
	"io"
	"net"
	"net/http"
	"testing"
	"time"
)

func TestAnUploadWithoutALengthHasOnlyTheStallTimeout(t *testing.T) {
	t.Parallel()
	r := plainRig(t, "$ROUTE $SERVER stall_timeout = '2s'\nmin_upload_rate = '1MB'")
	client, upstream := r.pass(chunkedPost)
	for range 4 {
		<-time.After(600 * time.Millisecond)
		client.send("1\nx\n")
		upstream.expect("1\nx\n")
	}
}

func TestAnUploadMayRestWhileItsResponseMoves(t *testing.T) {
	t.Parallel()
	r := plainRig(t, "$ROUTE $SERVER stall_timeout = '1s'")
	client, upstream := r.pass(halfPost)
	upstream.send(largeHead)
	client.expect("HTTP/1.1 200 OK\nContent-Length: 100000\nConnection: close\n\n")
	for range 15 {
		<-time.After(100 * time.Millisecond)
		upstream.send("x")
		client.expect("x")
	}
	client.send("y")
	upstream.expect("y")
}

// drip writes a piece every 20 ms, until a write fails or the test ends.
func (r *rig) drip(w io.Writer, piece []byte) {
	for err := error(nil); err == nil && r.Context().Err() == nil; time.Sleep(20 * time.Millisecond) {
		_, err = w.Write(piece)
	}
}

func countingUpstream(w http.ResponseWriter, request *http.Request) {
	if _, err := io.Copy(io.Discard, request.Body); err == nil {
		_, _ = io.WriteString(w, "whole")
	}
}

const pacedRoutes = "$SERVER stall_timeout = '500ms'\n[[routes]]\nid = 'buffered'\nuri = '$URI'\npredicates = ['Path=/buffered']\nfilters = ['CacheRequestBody']\n$ROUTE"

func TestADrippingUploadIsEnded(t *testing.T) {
	wire(t, pacedRoutes, func(r *rig) {
		r.origin.serve(countingUpstream)
		var clients []*peer
		for _, start := range []string{"/ HTTP/1.1\nContent-Length: 9999", "/ HTTP/1.1\nContent-Length: 999999", "/buffered HTTP/1.1\nContent-Length: 9999"} {
			client := r.client("POST " + start + "\nHost: gw\n\n")
			go r.drip(client, []byte("x"))
			clients = append(clients, client)
		}
		for _, client := range clients {
			client.expectError(408)
		}
	})
}

func TestADrippingUploadLosesItsPlaceUnderMaxRequests(t *testing.T) {
	t.Parallel()
	r := plainRig(t, "$ROUTE $SERVER stall_timeout = '500ms'\n$UPSTREAM max_requests = 1\nqueue_timeout = '1m'")
	dripping, _ := r.pass("POST / HTTP/1.1\nHost: gw\nContent-Length: 9999\n\n")
	go r.drip(dripping, []byte("x"))
	client, upstream := r.pass(get)
	upstream.send(ok)
	client.expect(ok)
}

func TestADrippingHTTP2UploadIsEnded(t *testing.T) {
	r := secureRig(t, pacedRoutes)
	r.origin.serve(countingUpstream)
	for _, path := range []string{"/", "/buffered"} {
		body, upload := io.Pipe()
		request := r.h2Request("POST", path, body)
		request.ContentLength = 999999
		go r.drip(upload, []byte("x"))
		if reply := r.h2Call(request)(); reply.StatusCode != http.StatusRequestTimeout {
			t.Errorf("%s: %s", path, reply.Status)
		}
	}
}

// drippingConn sends what is written a byte at a time, once it is slow.
type drippingConn struct {
	net.Conn
	slow bool
}

func (c *drippingConn) Write(p []byte) (int, error) {
	if !c.slow {
		return c.Conn.Write(p)
	}
	for i := range p {
		if _, err := c.Conn.Write(p[i : i+1]); err != nil {
			return i, err
		}
		time.Sleep(20 * time.Millisecond)
	}
	return len(p), nil
}

func TestADrippingTLSRecordIsEnded(t *testing.T) {
	r := secureRig(t, pacedRoutes)
	p := r.dial(0)
	socket := &drippingConn{Conn: p.socket}
	p.Conn = tls.Client(socket, &tls.Config{RootCAs: gatewayCert().Pool(), ServerName: "gw", DynamicRecordSizingDisabled: true})
	p.in.Reset(p.Conn)
	p.send("POST /buffered HTTP/1.1\nHost: gw\nContent-Length: 16000\n\n")
	socket.slow = true
	go p.Write(make([]byte, 16000))
	p.expectError(408)
}

func TestASlowUploadAboveTheRateGoesThrough(t *testing.T) {
	wire(t, "$ROUTE $SERVER stall_timeout = '1s'", func(r *rig) {
		r.origin.serve(countingUpstream)
		client := r.client("POST / HTTP/1.1\nHost: gw\nContent-Length: 6000\n\n")
		for range 60 {
			client.send(string(bytes.Repeat([]byte("x"), 100)))
			time.Sleep(20 * time.Millisecond)
		}
		client.expectReply(200, "whole")
	})
}

func TestAnUpstreamsBackPressureDoesNotCountAgainstTheUploadRate(t *testing.T) {
	const size = 16 << 20
	r := newRig(t, variant{io: "poll", front: true}, "$ROUTE $SERVER stall_timeout = '1s'\nmin_upload_rate = '64KB'")
	r.origin.serve(func(w http.ResponseWriter, request *http.Request) {
		time.Sleep(1500 * time.Millisecond)
		countingUpstream(w, request)
	})
	client := r.client("POST / HTTP/1.1\nHost: gw\nContent-Length: 16777216\n\n")
	go io.CopyN(client, zeros{}, size)
	await := r.h2Call(r.h2Request("POST", "/", bytes.NewReader(make([]byte, size))))
	client.expectReply(200, "whole")
	r.expectRead(await().Body, "whole")
}
