import type { ComponentChildren, VNode } from "preact";

interface TableProps {
  readonly title: string;
  readonly heads: readonly string[];
  readonly rows: readonly (readonly ComponentChildren[])[];
}

/** On a phone it scrolls sideways, which the keyboard can do too. */
export function Table({ title, heads, rows }: TableProps): VNode {
  return (
    <div class="table" tabIndex={0}>
      <table aria-label={title}>
        <thead>
          <tr>
            {heads.map((head) => (
              <th>{head}</th>
            ))}
          </tr>
        </thead>
        <tbody>
          {rows.map((cells) => (
            <tr>
              {cells.map((cell) => (
                <td>{cell}</td>
              ))}
            </tr>
          ))}
        </tbody>
      </table>
    </div>
  );
}
