package chain

import (
	"errors"
	"strings"
	"testing"
)

func uploading(budget *Budget, arrived int, declared int64) *Exchange {
	x := &Exchange{Budget: budget}
	x.Request.exchange = x
	x.Request.Stream, x.Request.Length = strings.NewReader(strings.Repeat("x", arrived)), declared
	return x
}

func TestBufferedBodiesShareOneBudget(t *testing.T) {
	budget := new(Budget)
	budget.SetLimit(1 << 20)
	first := uploading(budget, 600<<10, 600<<10)
	if body, err := first.Request.ReadBody(1 << 20); len(body) != 600<<10 || err != nil {
		t.Fatalf("got %d bytes, %v", len(body), err)
	}
	if used, _, _ := budget.Usage(); used != 600<<10+1 {
		t.Errorf("the body takes %d bytes", used)
	}

	second := uploading(budget, 600<<10, 600<<10)
	_, err := second.Request.ReadBody(1 << 20)
	if failure, ok := errors.AsType[*Failure](err); !ok || failure.Status != 503 || !errors.Is(err, ErrNoMemory) {
		t.Errorf("got %v", err)
	}
	if whole := len(second.Request.Body) + second.Request.Stream.(*strings.Reader).Len(); whole != 600<<10 {
		t.Errorf("%d bytes are left to stream", whole)
	}

	first.Reset()
	second.Reset()
	if used, _, refused := budget.Usage(); used != 0 || refused != 1 {
		t.Errorf("%d bytes are still used, after %d refusals", used, refused)
	}
}

func TestTheLastQuarterIsNotSpare(t *testing.T) {
	budget := new(Budget)
	budget.SetLimit(400)
	budget.Reserve(200)
	if !budget.CheckSpare(100) || budget.CheckSpare(101) {
		t.Error("the spare part does not end at 300 of 400 bytes")
	}
	if used, _, refused := budget.Usage(); used != 200 || refused != 1 {
		t.Errorf("%d bytes are used, after %d refusals", used, refused)
	}
}

func TestALengthThatIsOnlyDeclaredTakesLittleMemory(t *testing.T) {
	budget := new(Budget)
	budget.SetLimit(64 << 10)
	if _, err := uploading(budget, 10, 1<<20).Request.ReadBody(1 << 20); err != nil {
		t.Error(err)
	}
}
