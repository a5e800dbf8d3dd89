package gateway

import (
	"context"
	"errors"
	"io"
	"net"
	"strings"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/health"
	"google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/types/known/wrapperspb"
)

// grpcServer is grpc-go, with one service whose messages are strings.
type grpcServer struct {
	*grpc.Server
	name, uri string
	health    *health.Server
	calls     chan grpc.ServerStream // Those of Hold, which last until they are cancelled.
}

func (r *rig) newGRPCServer(name string) *grpcServer {
	ln, err := net.Listen("tcp", "127.0.0.1:0")
	r.must(err)
	s := &grpcServer{name: name, uri: "http://" + ln.Addr().String(), health: health.NewServer(), calls: make(chan grpc.ServerStream, 10)}
	options := []grpc.ServerOption{grpc.UnknownServiceHandler(s.handle)}
	if r.tls {
		s.uri = "https://" + ln.Addr().String()
		options = append(options, grpc.Creds(credentials.NewTLS(testTLS())))
	}
	s.Server = grpc.NewServer(options...)
	grpc_health_v1.RegisterHealthServer(s, s.health)
	go s.Serve(ln)
	r.Cleanup(s.Stop)
	return s
}

func (s *grpcServer) handle(_ any, stream grpc.ServerStream) error {
	method, _ := grpc.MethodFromServerStream(stream)
	incoming, _ := metadata.FromIncomingContext(stream.Context())
	stream.SetTrailer(metadata.MD{"echoed-bin": incoming["sent-bin"]})
	if method == "/t.T/Hold" {
		s.calls <- stream
		<-stream.Context().Done()
		return nil
	}
	for joined := ""; ; {
		var message wrapperspb.StringValue
		if err := stream.RecvMsg(&message); errors.Is(err, io.EOF) && method == "/t.T/Join" {
			return stream.SendMsg(wrapperspb.String(joined))
		} else if err != nil {
			return nil
		}
		joined += message.Value
		switch method {
		case "/t.T/Name":
			return stream.SendMsg(wrapperspb.String(s.name))
		case "/t.T/Echo":
			_ = stream.SendMsg(&message)
		case "/t.T/Split":
			for word := range strings.FieldsSeq(message.Value) {
				_ = stream.SendMsg(wrapperspb.String(word))
			}
			return nil
		case "/t.T/Down":
			return status.Error(codes.Unavailable, "gone, 100% ünavailable")
		}
	}
}

// grpcClient is grpc-go, without its own retries.
type grpcClient struct {
	*grpc.ClientConn
	rig *rig
}

func (r *rig) grpcClient() grpcClient {
	security := insecure.NewCredentials()
	if r.front {
		security = credentials.NewClientTLSFromCert(gatewayCert().Pool(), "gw")
	}
	conn, err := grpc.NewClient("passthrough:///"+r.Addr().String(), grpc.WithTransportCredentials(security), grpc.WithDisableRetry(), grpc.WithNoProxy())
	r.must(err)
	r.Cleanup(func() { _ = conn.Close() })
	return grpcClient{conn, r}
}

func (c grpcClient) call(method, text string) (string, error) {
	ctx, cancel := context.WithTimeout(c.rig.Context(), patience)
	defer cancel()
	var answer wrapperspb.StringValue
	err := c.Invoke(ctx, "/t.T/"+method, wrapperspb.String(text), &answer)
	return answer.Value, err
}

func (c grpcClient) expectStatus(method string, code codes.Code, message string) {
	c.rig.Helper()
	if _, err := c.call(method, ""); status.Code(err) != code || status.Convert(err).Message() != message {
		c.rig.Fatalf("%s: got %v, want %v %q", method, err, code, message)
	}
}

type grpcStream struct {
	grpc.ClientStream
	cancel func()
	rig    *rig
}

func (c grpcClient) open(method string, pairs ...string) grpcStream {
	ctx, cancel := context.WithTimeout(metadata.AppendToOutgoingContext(c.rig.Context(), pairs...), patience)
	c.rig.Cleanup(cancel)
	stream, err := c.NewStream(ctx, &grpc.StreamDesc{ClientStreams: true, ServerStreams: true}, "/t.T/"+method)
	c.rig.must(err)
	return grpcStream{stream, cancel, c.rig}
}

func (s grpcStream) send(texts ...string) grpcStream {
	s.rig.Helper()
	for _, text := range texts {
		s.rig.must(s.SendMsg(wrapperspb.String(text)))
	}
	return s
}

func (s grpcStream) closeSend() grpcStream {
	s.rig.must(s.CloseSend())
	return s
}

func (s grpcStream) expect(texts ...string) grpcStream {
	s.rig.Helper()
	for _, want := range texts {
		var got wrapperspb.StringValue
		if err := s.RecvMsg(&got); err != nil || got.Value != want {
			s.rig.Fatalf("got %.100q, %v; want %.100q", got.Value, err, want)
		}
	}
	return s
}

func (s grpcStream) expectEnd(code codes.Code) {
	s.rig.Helper()
	err := s.RecvMsg(new(wrapperspb.StringValue))
	if errors.Is(err, io.EOF) != (code == codes.OK) || (code != codes.OK && status.Code(err) != code) {
		s.rig.Fatalf("it ended with %v, want %v", err, code)
	}
}

// grpcRoute sends everything to the servers, which the service's settings follow.
func grpcRoute(settings string, servers ...*grpcServer) string {
	var uris []string
	for _, server := range servers {
		uris = append(uris, server.uri)
	}
	return strings.Replace(serviceOf(uris...), "[[routes]]", settings+"\n[[routes]]", 1)
}
