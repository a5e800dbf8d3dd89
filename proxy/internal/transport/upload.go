package transport

// uploadPart is the most that is written without a note of progress.
const uploadPart = 256 << 10

// WriteUpload writes a piece of a request's body, and tells the call whom the upload is waiting for.
func WriteUpload(call Call, p []byte, write func([]byte) (int, error)) (n int, err error) {
	defer call.UploadWaits(true)
	for err == nil && n < len(p) {
		call.UploadWaits(false)
		var written int
		written, err = write(p[n:min(len(p), n+uploadPart)])
		n += written
	}
	return n, err
}
