FROM golang:1.26-alpine AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
ARG VERSION
RUN CGO_ENABLED=0 go build -trimpath -ldflags "-s -w -X main.version=${VERSION}" -o /sbiscope ./cmd/sbiscope

FROM alpine:3.22
RUN adduser -S -u 10001 -h /data sbiscope
COPY --from=build /sbiscope /usr/local/bin/sbiscope
USER 10001
WORKDIR /data
ENV SBISCOPE_STORE=/data/sbiscope.db
EXPOSE 8080
ENTRYPOINT ["sbiscope"]
# On this address, serve refuses to start without $SBISCOPE_PASSWORD.
CMD ["serve", "--listen", ":8080"]
