"""RegistryService."""

from __future__ import annotations

import asyncio
from collections import deque
from collections.abc import AsyncIterator
from concurrent.futures import Future, ThreadPoolExecutor

from obligor.errors import InvalidInput
from obligor.v1 import registry_service_pb2 as api
from obligor.v1.model_pb2 import Model
from obligor.v1.validation_pb2 import ValidateModelResponse
from obligor_service.models.catalogue import adopt_model
from obligor_service.rpc import listings
from obligor_service.rpc.backend import Backend
from obligor_service.rpc.call import Call
from obligor_service.rpc.pipelines import in_thread
from obligor_service.rpc.promotion import export_version, import_version
from obligor_service.rpc.roles import Role, needs
from obligor_service.rpc.shelf import from_document, version_message
from obligor_service.rpc.tables import DatasetWriter, read_frame
from obligor_store import inspection
from obligor_store.registry import CHAMPION, check_name

_PARTS_WAITING = 3
_STAFF = Role.DEVELOP, Role.APPROVE
_MOST_REASON = 500
_MOST_PROBLEMS = 1_000


class RegistryServicer:
    def __init__(self, backend: Backend) -> None:
        self._shelf = backend.shelf
        self._registry = backend.shelf.registry

    @needs(Role.SCORE)
    async def GetModel(self, request: api.GetModelRequest, call: Call) -> api.GetModelResponse:
        return api.GetModelResponse(model=await asyncio.to_thread(self._shelf.model, request.model))

    @needs(Role.SCORE)
    async def ListModels(
        self, request: api.ListModelsRequest, call: Call
    ) -> api.ListModelsResponse:
        return await asyncio.to_thread(listings.models, self._registry, request)

    @needs(Role.DEVELOP)
    async def ImportModel(
        self, request: api.ImportModelRequest, call: Call
    ) -> api.ImportModelResponse:
        def adopt() -> Model:
            author = call.author(request)
            if earlier := self._shelf.registered_by(request.name, author):
                return earlier
            model = adopt_model(request.spec, request.coefficients, read_frame(request.table))
            model.provenance.description = request.description
            return self._shelf.register(request.name, model, author)

        return api.ImportModelResponse(model=await asyncio.to_thread(adopt))

    @needs(*_STAFF)
    async def ExportVersion(
        self, request: api.ExportVersionRequest, call: Call
    ) -> api.ExportVersionResponse:
        version = await asyncio.to_thread(self._registry.resolve, request.model)
        file = await asyncio.to_thread(export_version, self._registry, version)
        return api.ExportVersionResponse(version=version_message(version), file=file)

    @needs(Role.DEVELOP)
    async def ImportVersion(
        self, request: api.ImportVersionRequest, call: Call
    ) -> api.ImportVersionResponse:
        model = await asyncio.to_thread(
            lambda: import_version(self._shelf, request.file, request.name, call.author(request))
        )
        return api.ImportVersionResponse(model=model)

    @needs(*_STAFF)
    async def SetAlias(self, request: api.SetAliasRequest, call: Call) -> api.SetAliasResponse:
        # In any case of letters, so that nobody can set up a "Champion" to be mistaken for it.
        if request.alias.lower() == CHAMPION:
            call.require(Role.APPROVE, "Moving the champion")

        def move() -> int:
            if request.number:  # Callers must never be pointed at what cannot be served.
                check_name(request.name)
                self._shelf.predictor(f"{request.name}@{request.number}")
            expected = request.expected if request.HasField("expected") else None
            return self._registry.set_alias(
                request.name, request.alias, request.number, call.author(request), expected
            )

        return api.SetAliasResponse(previous=await asyncio.to_thread(move))

    @needs(Role.APPROVE)
    async def ArchiveVersion(
        self, request: api.ArchiveVersionRequest, call: Call
    ) -> api.ArchiveVersionResponse:
        if len(request.reason) > _MOST_REASON:
            message = f"A reason has at most {_MOST_REASON} characters."
            raise InvalidInput("BAD_OPTION", message, "reason")
        change = request.name, request.number, call.author(request), request.reason
        await asyncio.to_thread(self._registry.archive, *change, restore=request.restore)
        return api.ArchiveVersionResponse()

    @needs(Role.DEVELOP)
    async def UploadDataset(
        self, requests: AsyncIterator[api.UploadDatasetRequest], call: Call
    ) -> api.UploadDatasetResponse:
        """Each part is hashed and written while the next ones arrive.

        One thread does it all in order, so a cancelled upload is cleaned up after its last write.
        """
        thread = ThreadPoolExecutor(1, "upload")
        opening = thread.submit(DatasetWriter, self._registry.datasets)
        try:
            writer = await asyncio.wrap_future(opening)
            writing: deque[Future[None]] = deque()
            async for request in requests:
                writing.append(thread.submit(writer.add, request.rows))
                if len(writing) > _PARTS_WAITING:
                    await asyncio.wrap_future(writing.popleft())
            while writing:
                await asyncio.wrap_future(writing.popleft())
            event = await asyncio.wrap_future(thread.submit(writer.commit, call.author()))
        finally:
            thread.submit(lambda: opening.result().close())
            thread.shutdown(wait=False)
        call.rows = event.details["rows"]
        return api.UploadDatasetResponse(dataset=listings.dataset(event))

    @needs(*_STAFF)
    async def ListDatasets(
        self, request: api.ListDatasetsRequest, call: Call
    ) -> api.ListDatasetsResponse:
        return await asyncio.to_thread(listings.datasets, self._registry, request)

    @needs(Role.APPROVE)
    async def DeleteDataset(
        self, request: api.DeleteDatasetRequest, call: Call
    ) -> api.DeleteDatasetResponse:
        await asyncio.to_thread(
            self._registry.datasets.delete, request.sha256, call.author(request)
        )
        return api.DeleteDatasetResponse()

    @needs(*_STAFF)
    async def ListValidations(
        self, request: api.ListValidationsRequest, call: Call
    ) -> api.ListValidationsResponse:
        return await asyncio.to_thread(listings.validations, self._registry, request)

    @needs(*_STAFF)
    async def GetValidation(
        self, request: api.GetValidationRequest, call: Call
    ) -> api.GetValidationResponse:
        def read() -> ValidateModelResponse:
            record = self._registry.read_validation(request.name, request.number)
            return from_document(record, ValidateModelResponse(), "The validation")

        return api.GetValidationResponse(validation=await asyncio.to_thread(read))

    @needs(*_STAFF)
    async def ListAuditEvents(
        self, request: api.ListAuditEventsRequest, call: Call
    ) -> api.ListAuditEventsResponse:
        return await asyncio.to_thread(listings.audit_events, self._registry, request)

    @needs(*_STAFF)
    async def VerifyStore(
        self, request: api.VerifyStoreRequest, call: Call
    ) -> api.VerifyStoreResponse:
        reply = api.VerifyStoreResponse()
        async for checked in in_thread(inspection.verify(self._registry.root, request.name)):
            reply.files += 1
            if checked.problem and len(reply.problems) < _MOST_PROBLEMS:
                reply.problems.append(listings.problem(checked.problem))
        return reply
