package upstream

import (
	"bytes"
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net/http"

	"google.golang.org/protobuf/encoding/protowire"
)

const (
	// A gRPC message follows a flag for compression and its length.
	grpcPrefixSize = 5
	// Both messages of the health protocol have one field: the service's name, and its status.
	healthField, serving = 1, 1
)

// checkGRPC calls grpc.health.v1.Health/Check. An empty service stands for the whole server.
func (p *Pool) checkGRPC(ctx context.Context, host, service string) error {
	message := protowire.AppendString(protowire.AppendTag(nil, healthField, protowire.BytesType), service)
	body := append(binary.BigEndian.AppendUint32([]byte{0}, uint32(len(message))), message...)
	request, err := p.newRequest(ctx, http.MethodPost, host, "/grpc.health.v1.Health/Check", bytes.NewReader(body))
	if err != nil {
		return err
	}
	request.Header.Set("Content-Type", "application/grpc")
	request.Header.Set("Te", "trailers")
	return p.roundTrip(request, true, readGRPCHealth)
}

func readGRPCHealth(response *http.Response) error {
	body, err := io.ReadAll(io.LimitReader(response.Body, 4<<10))
	if err != nil {
		return err
	}
	if status := cmp.Or(response.Header.Get("Grpc-Status"), response.Trailer.Get("Grpc-Status")); status != "0" {
		return fmt.Errorf("it answered %d, with the gRPC status %q", response.StatusCode, status)
	}
	message := body[min(grpcPrefixSize, len(body)):]
	if !bytes.HasPrefix(message, []byte{byte(protowire.EncodeTag(healthField, protowire.VarintType)), serving}) {
		return errors.New("its status is not SERVING")
	}
	return nil
}
