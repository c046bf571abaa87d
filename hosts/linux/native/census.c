/*
 * Says what holds the heap. Each slot and chunk is charged to the nearest instance of a class on the shortest way to
 * it, and to the first two names on the way from there: "Bus.#link.input". What was there at the baseline is free.
 */
#include "engine.h"

#define SLOTS_MAX (1 << 19)
#define SET_SIZE (2 * SLOTS_MAX)
#define OWNERS_MAX 4096
#define NO_OWNER 0

typedef struct {
  txID class, field, inner_field;
} Path;

typedef struct {
  Path path;
  size_t bytes, instances;
} Owner;

typedef struct {
  txSlot *slot;
  Path path;
} Visit;

static txSlot **at_baseline, **seen;
static Visit *queue;
static size_t queued;
static Owner owners[OWNERS_MAX];
static int owner_count;

static txSlot **place_in(txSlot **set, txSlot *slot) {
  size_t index = (uintptr_t)slot / sizeof(txSlot) % SET_SIZE;
  while (set[index] && set[index] != slot) index = (index + 7919) % SET_SIZE;
  return &set[index];
}

static void reach(txSlot *slot, Path path) {
  if (!slot || queued == SLOTS_MAX || *place_in(seen, slot)) return;
  *place_in(seen, slot) = slot;
  queue[queued++] = (Visit){slot, path};
}

static void reach_list(txSlot *first, Path path) {
  for (txSlot *slot = first; slot; slot = slot->next) reach(slot, path);
}

static size_t chunk_bytes(void *data) { return data ? ((txChunk *)data - 1)->size : 0; }

/* Reaches what the slot's value refers to, and returns the size of its chunks. */
static size_t follow(txSlot *slot, Path path) {
  txValue *value = &slot->value;
  switch (slot->kind) {
    case XS_STRING_KIND: {
      /* Strings are shared, so each is counted once. */
      txSlot **place = place_in(seen, (txSlot *)value->string);
      if (*place) return 0;
      *place = (txSlot *)value->string;
      return chunk_bytes(value->string);
    }
    case XS_KEY_KIND: return chunk_bytes(value->key.string);
    case XS_ARRAY_BUFFER_KIND: return chunk_bytes(value->arrayBuffer.address);
    case XS_REGEXP_KIND: return chunk_bytes(value->regexp.code) + chunk_bytes(value->regexp.data);
    case XS_ARRAY_KIND:
    case XS_STACK_KIND: {
      size_t bytes = chunk_bytes(value->array.address), count = bytes / sizeof(txSlot);
      for (size_t at = 0; at < count && at < value->array.length; at++) bytes += follow(value->array.address + at, path);
      return bytes;
    }
    case XS_MAP_KIND:
    case XS_SET_KIND:
      for (int at = 0; at < value->table.length; at++)
        for (txSlot *entry = value->table.address[at]; entry; entry = entry->next) reach(entry, path);
      return chunk_bytes(value->table.address);
    case XS_REFERENCE_KIND: reach(value->reference, path); break;
    case XS_CLOSURE_KIND: reach(value->closure, path); break;
    case XS_CALLBACK_KIND: reach(value->callback.closures, path); break;
    case XS_CODE_KIND:
    case XS_CODE_X_KIND: reach(value->code.closures, path); break;
    case XS_HOME_KIND: reach(value->home.object, path), reach(value->home.module, path); break;
    case XS_ACCESSOR_KIND: reach(value->accessor.getter, path), reach(value->accessor.setter, path); break;
    case XS_EXPORT_KIND: reach(value->export.closure, path); break;
    case XS_ERROR_KIND: reach(value->error.info, path); break;
    case XS_LIST_KIND: reach_list(value->list.first, path); break;
    case XS_PRIVATE_KIND: reach_list(value->private.first, path); break;
  }
  return 0;
}

/* The name of an instance's class, unless that is built in. */
static txID class_of(txSlot *instance) {
  txSlot *prototype = instance->value.instance.prototype;
  for (txSlot *property = prototype ? prototype->next : NULL; property; property = property->next) {
    if (property->ID != mxID(_constructor) || property->kind != XS_REFERENCE_KIND) continue;
    txSlot *code = mxFunctionInstanceCode(property->value.reference);
    if (code && (code->kind == XS_CODE_KIND || code->kind == XS_CODE_X_KIND)) return code->ID;
  }
  return NO_OWNER;
}

static Owner *owner_at(Path path) {
  for (int index = 0; index < owner_count; index++)
    if (memcmp(&owners[index].path, &path, sizeof path) == 0) return &owners[index];
  if (owner_count < OWNERS_MAX) owners[owner_count++] = (Owner){path};
  return &owners[owner_count - 1];
}

static void visit(txSlot *slot, Path path) {
  bool is_free = !at_baseline || *place_in(at_baseline, slot);
  txID class = slot->kind == XS_INSTANCE_KIND && !is_free ? class_of(slot) : NO_OWNER;
  bool is_property = slot->kind != XS_INSTANCE_KIND && !(slot->flag & XS_INTERNAL_FLAG);
  bool is_named = slot->ID != XS_NO_ID && path.class != mxID(_keys) && (is_property || slot->kind == XS_CLOSURE_KIND);
  if (is_free || class) path = (Path){class};
  else if (is_named && !path.field) path.field = slot->ID;
  else if (is_named && !path.inner_field && slot->ID != path.field) path.inner_field = slot->ID;
  if (slot->kind == XS_INSTANCE_KIND) {
    reach_list(slot->next, path);
    reach(slot->value.instance.prototype, path);
  }
  size_t bytes = follow(slot, path) + sizeof(txSlot);
  if (is_free) return;
  owner_at(path)->bytes += bytes;
  if (class) owner_at(path)->instances++;
}

static void walk(void) {
  memset(seen, 0, SET_SIZE * sizeof *seen);
  queued = owner_count = 0;
  for (txSlot *slot = the->stack; slot < the->stackTop; slot++) follow(slot, (Path){0});
  for (txSlot *slot = the->cRoot; slot; slot = slot->next) follow(slot, (Path){0});
  for (int index = 0; index < the->keyIndex; index++) reach(the->keyArray[index], (Path){mxID(_keys)});
  for (size_t next = 0; next < queued; next++) visit(queue[next].slot, queue[next].path);
}

void census_mark_baseline(void) {
  seen = calloc(SET_SIZE, sizeof *seen);
  queue = calloc(SLOTS_MAX, sizeof *queue);
  txSlot **set = calloc(SET_SIZE, sizeof *set);
  if (!seen || !queue || !set) fxAbort(the, XS_NOT_ENOUGH_MEMORY_EXIT);
  walk();
  at_baseline = memcpy(set, seen, SET_SIZE * sizeof *set);
}

void census_take(void) {
  if (at_baseline) walk();
}

static void print_name(FILE *json, const char *before, txID id) {
  char name[64] = "";
  if (id != NO_OWNER) fxIDToString(the, id, name, sizeof name);
  for (char *at = name; *at; at++)
    if (*at < ' ' || *at > '~' || *at == '"' || *at == '\\') *at = '?';
  fprintf(json, "%s\"%s\"", before, name);
}

void census_print(FILE *json) {
  fputs("\"owners\":[", json);
  for (int index = 0; index < owner_count; index++) {
    Owner *owner = &owners[index];
    print_name(json, index ? ",{\"path\":[" : "{\"path\":[", owner->path.class);
    print_name(json, ",", owner->path.field);
    print_name(json, ",", owner->path.inner_field);
    fprintf(json, "],\"bytes\":%zu,\"instances\":%zu}", owner->bytes, owner->instances);
  }
  fputs("],", json);
}
